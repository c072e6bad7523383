#include "preload/ops.h"

#include <algorithm>
#include <bit>
#include <climits>

#include "api/sealring.h"
#include "preload/errors.h"
#include "preload/job.h"
#include "preload/registry.h"

namespace sealring::preload {
namespace {

// As bits, so that an op can list those that it is defined on.
enum Family { kOther = 0, kSigned = 1, kUnsigned = 2, kReal = 4, kComplex = 8, kByte = 16, kBool = 32 };
constexpr int kInteger = kSigned | kUnsigned;

// Fortran's LOGICAL is left to MPI, which knows the compiler's value for true.
Family FamilyOf(MPI_Datatype type) {
  const auto is = [type](auto... names) { return ((type == names) || ...); };
  if (is(MPI_DOUBLE, MPI_FLOAT, MPI_DOUBLE_PRECISION, MPI_REAL, MPI_REAL4, MPI_REAL8)) return kReal;
  if (is(MPI_INT, MPI_LONG, MPI_LONG_LONG, MPI_SHORT, MPI_SIGNED_CHAR, MPI_INT8_T, MPI_INT16_T, MPI_INT32_T,
         MPI_INT64_T, MPI_INTEGER, MPI_INTEGER4, MPI_INTEGER8)) {
    return kSigned;
  }
  if (is(MPI_UNSIGNED, MPI_UNSIGNED_LONG, MPI_UNSIGNED_LONG_LONG, MPI_UNSIGNED_SHORT, MPI_UNSIGNED_CHAR, MPI_UINT8_T,
         MPI_UINT16_T, MPI_UINT32_T, MPI_UINT64_T)) {
    return kUnsigned;
  }
  if (is(MPI_C_FLOAT_COMPLEX, MPI_C_DOUBLE_COMPLEX, MPI_CXX_FLOAT_COMPLEX, MPI_CXX_DOUBLE_COMPLEX, MPI_COMPLEX,
         MPI_DOUBLE_COMPLEX)) {
    return kComplex;
  }
  return is(MPI_BYTE) ? kByte : is(MPI_C_BOOL, MPI_CXX_BOOL) ? kBool : kOther;
}

struct CoreOp {
  MPI_Op handle;
  int op, families;
};

const CoreOp kCoreOps[] = {
    {MPI_SUM, SEALRING_SUM, kInteger | kReal | kComplex},
    {MPI_MAX, SEALRING_MAX, kInteger | kReal},
    {MPI_MIN, SEALRING_MIN, kInteger | kReal},
    {MPI_PROD, SEALRING_PRODUCT, kInteger | kReal},
    {MPI_BAND, SEALRING_BITWISE_AND, kInteger | kByte},
    {MPI_BOR, SEALRING_BITWISE_OR, kInteger | kByte},
    {MPI_BXOR, SEALRING_BITWISE_XOR, kInteger | kByte},
    {MPI_LAND, SEALRING_LOGICAL_AND, kInteger | kBool},
    {MPI_LOR, SEALRING_LOGICAL_OR, kInteger | kBool},
    {MPI_LXOR, SEALRING_LOGICAL_XOR, kInteger | kBool},
};

// By the logarithm of their size.
constexpr int kSignedTypes[] = {SEALRING_INT8, SEALRING_INT16, SEALRING_INT32, SEALRING_INT64};
constexpr int kUnsignedTypes[] = {SEALRING_UINT8, SEALRING_UINT16, SEALRING_UINT32, SEALRING_UINT64};

}  // namespace

std::optional<CoreArithmetic> ArithmeticOfCore(const Datatype& type, MPI_Op op) {
  const Family family = FamilyOf(type.handle);
  const auto found = std::find_if(std::begin(kCoreOps), std::end(kCoreOps),
                                  [&](const CoreOp& known) { return known.handle == op && (known.families & family); });
  const int width = family == kComplex ? 2 : 1;
  const size_t bytes = type.size / width;
  if (found == std::end(kCoreOps) || bytes > 8) return std::nullopt;
  if (family & (kReal | kComplex)) return {{bytes == 4 ? SEALRING_FLOAT32 : SEALRING_FLOAT64, found->op, width}};
  return {{(family == kSigned ? kSignedTypes : kUnsignedTypes)[std::countr_zero(bytes)], found->op, width}};
}

std::shared_ptr<const Op> Op::For(MPI_Op handle, const Datatype& type) {
  {
    // A reduction of nothing makes MPI check the pair on every rank, and return the error to us.
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    char nothing[2] = {};
    CheckMpi(REAL(MPI_Allreduce)(&nothing[0], &nothing[1], 0, type.handle, handle, job.self));
  }
  return Registry<MPI_Op, Op>::Get().FindOrMake(handle, [&] { return std::make_shared<Op>(handle); });
}

Op::~Op() {
  if (is_freed) REAL(MPI_Op_free)(&handle);
}

void Op::Accumulate(const Buffer& operands, MPI_Count count, int parts) const {
  for (int part = 1; part < parts; part++) {
    for (MPI_Count first = 0; first < count; first += INT_MAX) {
      const MPI_Count length = std::min<MPI_Count>(INT_MAX, count - first);
      const Buffer earlier = operands.Part((part - 1) * count + first, length);
      const Buffer later = operands.Part(part * count + first, length);
      CheckMpi(PMPI_Reduce_local(earlier.address, later.address, length, operands.type->handle, handle));
    }
  }
}

int FreeOp(MPI_Op* handle) { return FreeAfterLastUse<Op>(handle, MPI_Op{MPI_OP_NULL}, REAL(MPI_Op_free)); }

}  // namespace sealring::preload
