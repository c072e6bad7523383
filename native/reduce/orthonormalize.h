#pragma once

#include <cstddef>
#include <span>

namespace sealring {

// Makes `count` vectors, stored one after another, orthonormal by Gram-Schmidt. There must be no more vectors than
// each has elements. A vector that is zero, or that depends on the earlier ones, is replaced by a random one, as power
// iteration could never bring it back. Equal inputs give equal bits on every machine.
// If any element is not finite, all are left as they are.
void Orthonormalize(std::span<float> vectors, size_t count);

}  // namespace sealring
