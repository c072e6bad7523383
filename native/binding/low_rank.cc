#include "reduce/low_rank.h"

#include "binding/kernels.h"

namespace sealring {
namespace {

std::span<float> FloatsOf(Napi::Value value) {
  const auto bytes = BytesOf(value);
  Require(value.As<Napi::TypedArray>().TypedArrayType() == napi_float32_array, "expected a Float32Array");
  return {reinterpret_cast<float*>(bytes.data()), bytes.size() / sizeof(float)};
}

// The arguments that all the functions begin with.
struct Factors {
  explicit Factors(const Napi::CallbackInfo& info)
      : matrix(FloatsOf(info[0])), p(FloatsOf(info[1])), q(FloatsOf(info[2])) {
    const size_t rank = CountOf(info[3]);
    Require(rank > 0 && p.size() % rank == 0 && q.size() % rank == 0, "p and q must each hold `rank` vectors");
    shape = {p.size() / rank, q.size() / rank, rank};
    size_t elements = 0;
    Require(!__builtin_mul_overflow(shape.rows, shape.columns, &elements) && elements == matrix.size(),
            "the matrix must have a row for each element of p's vectors, and a column for each of q's");
  }

  std::span<float> matrix, p, q;
  LowRankShape shape;
};

void AddAndMultiplyBinding(const Napi::CallbackInfo& info) {
  const auto [matrix, p, q, shape] = Factors(info);
  const auto addend = FloatsOf(info[4]);
  Require(addend.size() == matrix.size(), "the addend must be as long as the matrix");
  AddAndMultiply(shape, matrix.data(), addend.data(), q.data(), p.data());
}

void MultiplyTransposedBinding(const Napi::CallbackInfo& info) {
  const auto [matrix, p, q, shape] = Factors(info);
  MultiplyTransposed(shape, matrix.data(), p.data(), q.data());
}

template <bool kSubtract>
void ExpandBinding(const Napi::CallbackInfo& info) {
  const auto [matrix, p, q, shape] = Factors(info);
  Expand(shape, matrix.data(), p.data(), q.data(), kSubtract);
}

}  // namespace

Napi::Object DefineLowRank(Napi::Env env) {
  auto functions = Napi::Object::New(env);
  functions.Set("addAndMultiply", Napi::Function::New<Translated<AddAndMultiplyBinding>>(env));
  functions.Set("multiplyTransposed", Napi::Function::New<Translated<MultiplyTransposedBinding>>(env));
  functions.Set("expand", Napi::Function::New<Translated<ExpandBinding<false>>>(env));
  functions.Set("subtract", Napi::Function::New<Translated<ExpandBinding<true>>>(env));
  return functions;
}

}  // namespace sealring
