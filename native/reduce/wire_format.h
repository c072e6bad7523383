#pragma once

#include "reduce/convert.h"
#include "reduce/reduce.h"

namespace sealring {

// How elements lie in a frame: as they are, or as narrower numbers that stand for float32.
class WireFormat {
 public:
  WireFormat(Conversion conversion = {}, size_t element_bytes = 1, size_t elements_per_scale = 0)
      : conversion_(conversion), element_bytes_(element_bytes), elements_per_scale_(elements_per_scale) {}

  // A wire of int8 for float32 means codes with scales. Throws for a pair that makes no sense.
  static WireFormat For(Type wire, Type working);

  bool is_narrow() const { return conversion_.load != nullptr; }
  // Elements that share a scale have to be encoded together, so a run of them cannot be cut just anywhere.
  bool has_scales() const { return elements_per_scale_ > 0; }

  size_t Bytes(size_t count) const {
    const size_t scales = has_scales() ? (count + elements_per_scale_ - 1) / elements_per_scale_ : 0;
    return count * element_bytes_ + scales * sizeof(float);
  }

  // The rest is for narrow formats only.
  void Encode(uint8_t* to, const uint8_t* from, size_t count) const { conversion_.store(to, from, count, {}); }
  void Decode(uint8_t* to, const uint8_t* from, size_t count) const { conversion_.load(to, from, count, {}); }
  // to = the decoded elements ⊕ onto.
  void DecodeOnto(uint8_t* to, const uint8_t* from, const uint8_t* onto, size_t count, ReduceKernel reduce) const;
  // Gives what a peer would decode. To round twice is to round once. `to` may be `from`.
  void Round(uint8_t* to, const uint8_t* from, size_t count) const;

 private:
  Conversion conversion_;
  size_t element_bytes_, elements_per_scale_;
};

}  // namespace sealring
