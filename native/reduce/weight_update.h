// The optimizers' updates of float32 weights. They compute in double, and give the same bits on every processor.
#pragma once

#include <cstddef>

namespace sealring {

struct Descent {
  double rate, decay;
};

// The weights move by `of_gradient` times the gradient and `of_velocity` times the new velocity.
struct Momentum {
  double momentum, decay, of_gradient, of_velocity;
};

// `rate` and `epsilon` include the corrections for bias. `kept` is what weight decay leaves of a weight.
struct AdamW {
  double beta1, beta2, rate, epsilon, kept;
};

void UpdateWeights(Descent rule, size_t count, float* weights, const float* gradient);
void UpdateWeights(Momentum rule, size_t count, float* weights, const float* gradient, float* velocities);
void UpdateWeights(AdamW rule, size_t count, float* weights, const float* gradient, float* means, float* variances);

}  // namespace sealring
