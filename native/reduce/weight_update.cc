#include "reduce/weight_update.h"

#include <cmath>

#include "reduce/dispatch.h"

namespace sealring {
namespace {

[[gnu::always_inline]] inline void DescentLoop(Descent rule, size_t count, float* weights, const float* gradient) {
  for (size_t i = 0; i < count; i++) {
    weights[i] = static_cast<float>(weights[i] - rule.rate * (gradient[i] + rule.decay * weights[i]));
  }
}

[[gnu::always_inline]] inline void MomentumLoop(Momentum rule, size_t count, float* weights, const float* gradient,
                                                float* velocities) {
  for (size_t i = 0; i < count; i++) {
    const double weight = weights[i], slope = gradient[i] + rule.decay * weight;
    const double velocity = rule.momentum * velocities[i] + slope;
    velocities[i] = static_cast<float>(velocity);
    weights[i] = static_cast<float>(weight - rule.of_gradient * slope - rule.of_velocity * velocity);
  }
}

[[gnu::always_inline]] inline void AdamWLoop(AdamW rule, size_t count, float* weights, const float* gradient,
                                             float* means, float* variances) {
  for (size_t i = 0; i < count; i++) {
    const double slope = gradient[i], mean = rule.beta1 * means[i] + (1 - rule.beta1) * slope;
    const double variance = rule.beta2 * variances[i] + (1 - rule.beta2) * slope * slope;
    means[i] = static_cast<float>(mean);
    variances[i] = static_cast<float>(variance);
    weights[i] = static_cast<float>(rule.kept * weights[i] - rule.rate * mean / (std::sqrt(variance) + rule.epsilon));
  }
}

}  // namespace

void UpdateWeights(Descent rule, size_t count, float* weights, const float* gradient) {
  Dispatch<DescentLoop>::Best()(rule, count, weights, gradient);
}

void UpdateWeights(Momentum rule, size_t count, float* weights, const float* gradient, float* velocities) {
  Dispatch<MomentumLoop>::Best()(rule, count, weights, gradient, velocities);
}

void UpdateWeights(AdamW rule, size_t count, float* weights, const float* gradient, float* means, float* variances) {
  Dispatch<AdamWLoop>::Best()(rule, count, weights, gradient, means, variances);
}

}  // namespace sealring
