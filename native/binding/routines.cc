// Each function checks its arrays once, and gives a routine that points into them. JavaScript keeps them alive.
#include "binding/routines.h"

#include <cstring>

#include "reduce/int8.h"
#include "reduce/low_rank.h"
#include "reduce/orthonormalize.h"

namespace sealring {
namespace {

std::span<float> FloatsOf(Napi::Value value) {
  const auto bytes = BytesOf(value);
  Require(value.As<Napi::TypedArray>().TypedArrayType() == napi_float32_array, "expected a Float32Array");
  return {reinterpret_cast<float*>(bytes.data()), bytes.size() / sizeof(float)};
}

std::span<float> FloatsLike(std::span<float> first, Napi::Value value) {
  const auto floats = FloatsOf(value);
  Require(floats.size() == first.size(), "the last array must be as long as the first");
  return floats;
}

// The arguments that all the products begin with.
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

Routine MakeCopy(const Napi::CallbackInfo& info) {
  const auto to = FloatsOf(info[0]), from = FloatsLike(to, info[1]);
  return [=] {
    if (!to.empty()) std::memmove(to.data(), from.data(), to.size_bytes());
  };
}

Routine MakeRoundToInt8(const Napi::CallbackInfo& info) {
  const auto values = FloatsOf(info[0]), remainder = FloatsLike(values, info[1]);
  const auto bytes = [](std::span<float> floats) { return reinterpret_cast<uint8_t*>(floats.data()); };
  return [=] { RoundWithRemainder(bytes(values), bytes(remainder), values.size()); };
}

Routine MakeOrthonormalize(const Napi::CallbackInfo& info) {
  const auto vectors = FloatsOf(info[0]);
  const size_t rank = CountOf(info[1]);
  Require(rank > 0 && vectors.size() % rank == 0 && vectors.size() / rank >= rank,
          "the array must hold `rank` vectors of at least `rank` elements");
  return [=] { Orthonormalize(vectors, rank); };
}

Routine MakeAddAndMultiply(const Napi::CallbackInfo& info) {
  const Factors of(info);
  const auto addend = FloatsLike(of.matrix, info[4]);
  return [=] { AddAndMultiply(of.shape, of.matrix.data(), addend.data(), of.q.data(), of.p.data()); };
}

Routine MakeMultiplyTransposed(const Napi::CallbackInfo& info) {
  return [of = Factors(info)] { MultiplyTransposed(of.shape, of.matrix.data(), of.p.data(), of.q.data()); };
}

template <bool kSubtract>
Routine MakeExpand(const Napi::CallbackInfo& info) {
  return [of = Factors(info)] { Expand(of.shape, of.matrix.data(), of.p.data(), of.q.data(), kSubtract); };
}

template <Routine (*Make)(const Napi::CallbackInfo&)>
Napi::Value Handle(const Napi::CallbackInfo& info) {
  return Napi::External<Routine>::New(info.Env(), new Routine(Make(info)), [](Napi::Env, Routine* it) { delete it; });
}

void Run(const Napi::CallbackInfo& info) { RoutineOf(info[0])(); }

}  // namespace

const Routine& RoutineOf(Napi::Value handle) {
  Require(handle.IsExternal(), "expected a routine");
  return *handle.As<Napi::External<Routine>>().Data();
}

Napi::Object DefineRoutines(Napi::Env env) {
  auto functions = Napi::Object::New(env);
  functions.Set("copy", Napi::Function::New<Translated<Handle<MakeCopy>>>(env));
  functions.Set("roundToInt8", Napi::Function::New<Translated<Handle<MakeRoundToInt8>>>(env));
  functions.Set("orthonormalize", Napi::Function::New<Translated<Handle<MakeOrthonormalize>>>(env));
  functions.Set("addAndMultiply", Napi::Function::New<Translated<Handle<MakeAddAndMultiply>>>(env));
  functions.Set("multiplyTransposed", Napi::Function::New<Translated<Handle<MakeMultiplyTransposed>>>(env));
  functions.Set("expand", Napi::Function::New<Translated<Handle<MakeExpand<false>>>>(env));
  functions.Set("subtract", Napi::Function::New<Translated<Handle<MakeExpand<true>>>>(env));
  functions.Set("run", Napi::Function::New<Translated<Run>>(env));
  return functions;
}

}  // namespace sealring
