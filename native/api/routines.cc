// A routine's arrays are checked once, when it is made.
#include "api/routines.h"

#include <cstring>

#include "api/status.h"
#include "reduce/int8.h"
#include "reduce/low_rank.h"
#include "reduce/orthonormalize.h"
#include "reduce/weight_update.h"

namespace sealring {
namespace {

using Floats = std::span<float>;

struct Arrays {
  Floats operator[](size_t index) const {
    Require(index < all.size(), "expected a Float32Array");
    return {all[index].data, all[index].count};
  }
  Floats LikeFirst(size_t index) const {
    Require((*this)[index].size() == all[0].count, "the last array must be as long as the first");
    return (*this)[index];
  }

  std::span<const sealring_floats> all;
};

// The arguments that all the products begin with.
struct Factors {
  Factors(const Arrays& arrays, size_t rank) : matrix(arrays[0]), p(arrays[1]), q(arrays[2]) {
    Require(rank > 0 && p.size() % rank == 0 && q.size() % rank == 0, "p and q must each hold `rank` vectors");
    shape = {p.size() / rank, q.size() / rank, rank};
    size_t elements = 0;
    Require(!__builtin_mul_overflow(shape.rows, shape.columns, &elements) && elements == matrix.size(),
            "the matrix must have a row for each element of p's vectors, and a column for each of q's");
  }

  Floats matrix, p, q;
  LowRankShape shape;
};

template <class Rule>
Rule RuleOf(std::span<const double> settings) {
  Require(settings.size_bytes() == sizeof(Rule), "an optimizer's settings do not fit its state");
  Rule rule;
  std::memcpy(&rule, settings.data(), sizeof rule);
  return rule;
}

void Update(const Arrays& arrays, std::span<const double> settings) {
  const size_t count = arrays[0].size();
  const auto at = [&](size_t index) {
    Require(arrays[index].size() == count, "the gradient and the state must be as long as the weights");
    return arrays[index].data();
  };
  if (arrays.all.size() == 2) return UpdateWeights(RuleOf<Descent>(settings), count, at(0), at(1));
  if (arrays.all.size() == 3) return UpdateWeights(RuleOf<Momentum>(settings), count, at(0), at(1), at(2));
  UpdateWeights(RuleOf<AdamW>(settings), count, at(0), at(1), at(2), at(3));
}

uint8_t* BytesOf(float* floats) { return reinterpret_cast<uint8_t*>(floats); }

Routine MakeRoutine(int kind, const Arrays& arrays, size_t rank) {
  const Floats first = arrays[0];
  switch (kind) {
    case SEALRING_COPY:
      return [first, from = arrays.LikeFirst(1)] {
        if (!first.empty()) std::memmove(first.data(), from.data(), first.size_bytes());
      };
    case SEALRING_ROUND_TO_INT8:
      return [first, remainder = arrays.LikeFirst(1)] {
        RoundWithRemainder(BytesOf(first.data()), BytesOf(remainder.data()), first.size());
      };
    case SEALRING_ORTHONORMALIZE:
      Require(rank > 0 && first.size() % rank == 0 && first.size() / rank >= rank,
              "the array must hold `rank` vectors of at least `rank` elements");
      return [=] { Orthonormalize(first, rank); };
    case SEALRING_ADD_AND_MULTIPLY:
      return [of = Factors(arrays, rank), addend = arrays.LikeFirst(3)] {
        AddAndMultiply(of.shape, of.matrix.data(), addend.data(), of.q.data(), of.p.data());
      };
    case SEALRING_MULTIPLY_TRANSPOSED:
      return [of = Factors(arrays, rank)] { MultiplyTransposed(of.shape, of.matrix.data(), of.p.data(), of.q.data()); };
    default:
      Require(kind == SEALRING_EXPAND || kind == SEALRING_SUBTRACT, "no such routine");
      return [of = Factors(arrays, rank), subtracts = kind == SEALRING_SUBTRACT] {
        Expand(of.shape, of.matrix.data(), of.p.data(), of.q.data(), subtracts);
      };
  }
}

}  // namespace
}  // namespace sealring

using namespace sealring;

int sealring_routine_make(int kind, const sealring_floats* arrays, size_t count, size_t rank,
                          sealring_routine** routine) {
  return Guarded([&] { *routine = new sealring_routine{MakeRoutine(kind, {{arrays, count}}, rank)}; });
}

int sealring_routine_run(const sealring_routine* routine) {
  return Guarded([&] { routine->run(); });
}

void sealring_routine_free(sealring_routine* routine) { delete routine; }

int sealring_update_weights(const sealring_floats* arrays, size_t count, const double* settings, size_t setting_count) {
  return Guarded([&] { Update({{arrays, count}}, {settings, setting_count}); });
}

int sealring_round_to_int8(float* values, float* remainder, size_t count) {
  return Guarded([&] {
    if (remainder) return RoundWithRemainder(BytesOf(values), BytesOf(remainder), count);
    Int8Format().Round(BytesOf(values), BytesOf(values), count);
  });
}
