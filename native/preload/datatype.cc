#include "preload/datatype.h"

#include "preload/errors.h"
#include "preload/job.h"
#include "preload/registry.h"

namespace sealring::preload {
namespace {

// MPI 4 describes a type that was made with large counts only through the functions that end in _c.
int CombinerOf(MPI_Datatype type) {
  int combiner = MPI_UNDEFINED;
#if MPI_VERSION >= 4
  MPI_Count integers, addresses, counts, types;
  PMPI_Type_get_envelope_c(type, &integers, &addresses, &counts, &types, &combiner);
  if (counts > 0) return MPI_UNDEFINED;
#else
  int integers, addresses, types;
  PMPI_Type_get_envelope(type, &integers, &addresses, &types, &combiner);
#endif
  return combiner;
}

// A type with no gaps may still list its bytes in any order, so only repeats of a predefined type count.
bool KeepsOrder(MPI_Datatype type) {
  const int combiner = CombinerOf(type);
  if (combiner != MPI_COMBINER_CONTIGUOUS && combiner != MPI_COMBINER_DUP) return combiner == MPI_COMBINER_NAMED;
  int count;
  MPI_Aint unused;
  MPI_Datatype element;
  PMPI_Type_get_contents(type, combiner == MPI_COMBINER_CONTIGUOUS, 0, 1, &count, &unused, &element);
  const bool keeps_order = KeepsOrder(element);
  const int inner = CombinerOf(element);
  // The types of MPI_Type_create_f90_real and its like count as predefined, and must not be freed.
  if (inner != MPI_COMBINER_NAMED && inner != MPI_COMBINER_F90_REAL && inner != MPI_COMBINER_F90_COMPLEX &&
      inner != MPI_COMBINER_F90_INTEGER) {
    REAL(MPI_Type_free)(&element);
  }
  return keeps_order;
}

}  // namespace

std::shared_ptr<const Datatype> Datatype::Of(MPI_Datatype handle) {
  if (handle == MPI_DATATYPE_NULL || !handle) throw Error{MPI_ERR_TYPE, "the datatype is null"};
  return Registry<MPI_Datatype, Datatype>::Get().FindOrMake(handle, [&] { return std::make_shared<Datatype>(handle); });
}

Datatype::Datatype(MPI_Datatype handle) : handle(handle) {
  // Packing nothing fails for a type that is not committed.
  char nothing = 0;
  int position = 0;
  CheckMpi(PMPI_Pack(&nothing, 0, handle, &nothing, 1, &position, job.self));
  MPI_Count lower_bound;
  PMPI_Type_size_x(handle, &size);
  PMPI_Type_get_extent_x(handle, &lower_bound, &extent);
  PMPI_Type_get_true_extent_x(handle, &true_lower_bound, &true_extent);
  is_dense = size == extent && KeepsOrder(handle);
}

Datatype::~Datatype() {
  if (is_freed) REAL(MPI_Type_free)(&handle);
}

int FreeDatatype(MPI_Datatype* handle) {
  return FreeAfterLastUse<Datatype>(handle, MPI_Datatype{MPI_DATATYPE_NULL}, REAL(MPI_Type_free));
}

}  // namespace sealring::preload
