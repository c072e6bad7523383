// The steps of a slice that make, move and open frames.
#include "engine/slice.h"

namespace sealring {

void Slice::Seal(const Step& step) {
  const Frame& frame = recipe_->plan->frames[step.subject];
  const WireFormat& format = recipe_->wire_format;
  auto span = services_.trace.Measure(Activity::kSeal);
  Cursor cursor{frame.blocks};
  ForEachSegment(step.subject, [&](HeldSegment& held, uint32_t number, size_t count, size_t bytes) {
    held.buffer = services_.pool.Take(kSegmentOverhead + bytes);
    held.segment = {{.origin = services_.rank,
                     .lane = context_->lane,
                     .slice = number_,
                     .frame = frame.id,
                     .index = number,
                     .payload_bytes = static_cast<uint32_t>(bytes),
                     .members = context_->member_bits},
                    held.buffer.data()};
    Gcm& gcm = services_.keys.BeginSeal(held.segment.header, context_->signature, held.buffer.data());
    uint8_t* payload = held.buffer.data() + kPayloadOffset;
    Walk(cursor, count, [&](uint32_t block, size_t offset, size_t run, size_t) {
      const uint8_t* plaintext = Address(step.from, block, offset);
      if (format.is_narrow()) format.Encode(payload, plaintext, run);
      gcm.Update(payload, format.is_narrow() ? payload : plaintext, format.Bytes(run));
      payload += format.Bytes(run);
    });
    gcm.WriteTag(payload);
    if (services_.keys.encrypts()) services_.totals.sealed_bytes += bytes;
    span.Add(bytes);
  });
}

void Slice::Open(const Step& step) {
  Cursor cursor{recipe_->plan->frames[step.subject].blocks};
  const bool reduces = step.onto.space != Space::kNone, widens = recipe_->wire != recipe_->working;
  ForEachSegment(step.subject, [&](HeldSegment& held, uint32_t, size_t count, size_t) {
    Signature signature;
    Gcm& gcm = services_.keys.BeginOpen(held.segment, signature);
    if (signature != context_->signature) Reject(held);
    if (!widens && !reduces) {
      OpenInto(step, held, gcm, cursor, count);
    } else {
      OpenAndMerge(step, held, gcm, cursor, count);
    }
    if (services_.keys.encrypts()) services_.totals.opened_bytes += held.segment.header.payload_bytes;
  });
}

// Decrypts straight into the target, and wipes that again if the tag is wrong.
void Slice::OpenInto(const Step& step, const HeldSegment& held, Gcm& gcm, Cursor& cursor, size_t count) {
  const size_t width = SizeOf(recipe_->working);
  const auto span = services_.trace.Measure(Activity::kOpen, 0, count * width);
  Cursor start = cursor;
  Walk(cursor, count, [&](uint32_t block, size_t offset, size_t run, size_t done) {
    gcm.Update(Address(step.to, block, offset), held.segment.payload() + done * width, run * width);
  });
  if (gcm.CheckTag(held.segment.tag())) return;
  Walk(start, count, [&](uint32_t block, size_t offset, size_t run, size_t) {
    std::memset(Address(step.to, block, offset), 0, run * width);
  });
  throw Tampering(held, kForged);
}

// Decrypts and checks the tag, and only then widens or reduces.
void Slice::OpenAndMerge(const Step& step, HeldSegment& held, Gcm& gcm, Cursor& cursor, size_t count) {
  const size_t width = SizeOf(recipe_->working), bytes = held.segment.header.payload_bytes;
  const uint8_t* plaintext = held.segment.payload();
  Buffer opened;
  if (services_.keys.encrypts()) {
    const auto span = services_.trace.Measure(Activity::kOpen, 0, bytes);
    // Ciphertext that nothing will read again is decrypted where it lies, which keeps one segment less in the cache.
    const Frame& frame = recipe_->plan->frames[step.subject];
    const bool in_place = held.buffer && frame.received && !frame.sent && frame.last_step == next_step_;
    if (!in_place) opened = services_.pool.Take(bytes);
    uint8_t* to = in_place ? const_cast<uint8_t*>(plaintext) : opened.data();
    held.audited = true;
    gcm.Update(to, plaintext, bytes);
    if (!gcm.CheckTag(held.segment.tag())) throw Tampering(held, kForged);
    plaintext = to;
  }
  const auto span = services_.trace.Measure(Activity::kReduce, 0, count * width);
  const WireFormat& format = recipe_->wire_format;
  Walk(cursor, count, [&](uint32_t block, size_t offset, size_t run, size_t) {
    uint8_t* to = Address(step.to, block, offset);
    if (step.onto.space != Space::kNone) {
      const uint8_t* onto = Address(step.onto, block, offset);
      if (format.is_narrow()) {
        format.DecodeOnto(to, plaintext, onto, run, recipe_->reduce);
      } else {
        recipe_->reduce(to, plaintext, onto, run);
      }
    } else if (format.is_narrow()) {
      format.Decode(to, plaintext, run);
    } else {
      std::memcpy(to, plaintext, run * width);
    }
    plaintext += format.Bytes(run);
  });
}

// A large segment leaves from its own buffer. Small ones are packed together, to save trips into the kernel.
void Slice::Send(const Step& step) {
  const auto send = [&](Buffer buffer, std::span<const uint8_t> bytes) {
    services_.rails.Send(static_cast<int>(step.subject), {std::move(buffer), bytes, SendTicket(*context_->unsent)});
  };
  const size_t capacity = recipe_->segment_bytes + kSegmentOverhead;
  // The rails keep a message until it is acknowledged, so a short one must not tie up a long buffer.
  const auto room_needed = [&] {
    size_t total = 0;
    for (const uint32_t frame : step.items) {
      ForEachSegment(frame, [&](const HeldSegment& held, uint32_t, size_t, size_t) { total += held.segment.size(); });
    }
    return std::min(total, capacity);
  };
  Buffer packed;
  size_t filled = 0, room = 0;
  const auto flush = [&] {
    if (filled > 0) send(packed, {packed.data(), std::exchange(filled, 0)});
  };
  for (const uint32_t frame : step.items) {
    ForEachSegment(frame, [&](const HeldSegment& held, uint32_t, size_t, size_t) {
      const size_t bytes = held.segment.size();
      if (held.buffer && (step.items.size() == 1 || bytes > BufferPool::kSmallBytes)) {
        return send(held.buffer, {held.segment.bytes, bytes});
      }
      if (room == 0) room = room_needed();
      if (filled + bytes > room) flush();
      if (filled == 0) packed = services_.pool.Take(room);
      std::memcpy(packed.data() + filled, held.segment.bytes, bytes);
      filled += bytes;
    });
  }
  flush();
}

void Slice::Accept(HeldSegment arrival) {
  const SegmentHeader& header = arrival.segment.header;
  const auto frame = recipe_->plan->FindReceived(header.origin, header.frame);
  if (!frame) Reject(arrival);
  const size_t index = recipe_->first_segment[*frame] + header.index;
  if (index >= recipe_->first_segment[*frame + 1] || segments_[index].segment.bytes) Reject(arrival);
  HeldSegment& held = segments_[index] = std::move(arrival);
  if (held.buffer) return;
  // Most often the slice waits for just this segment, and is done with it before the loan ends.
  Advance();
  if (next_step_ <= recipe_->plan->frames[*frame].last_step) Keep(services_.pool, held);
}

void Slice::AuditReceived() {
  for (HeldSegment& held : segments_) {
    if (held.buffer && held.from >= 0) Audit(services_.keys, held);
  }
}

bool Slice::Receive(const Step& step) {
  for (; next_item_ < step.items.size(); next_item_++) {
    bool whole = true;
    ForEachSegment(step.items[next_item_], [&](const HeldSegment& held, uint32_t, size_t, size_t bytes) {
      if (!held.segment.bytes) {
        whole = false;
      } else if (held.segment.header.payload_bytes != bytes) {
        Reject(held);
      }
    });
    if (!whole) return false;
  }
  next_item_ = 0;
  return true;
}

void Slice::Park(const Step& step) {
  auto span = services_.trace.Measure(Activity::kCopy);
  uint8_t* to = shared_ + step.value * recipe_->slot_bytes;
  ForEachSegment(step.subject, [&](const HeldSegment& held, uint32_t, size_t, size_t) {
    std::memmove(to, held.segment.bytes, held.segment.size());
    to += held.segment.size();
    span.Add(held.segment.size());
  });
}

void Slice::Claim(const Step& step) {
  const Frame& frame = recipe_->plan->frames[step.subject];
  const uint8_t* from = shared_ + step.value * recipe_->slot_bytes;
  ForEachSegment(step.subject, [&](HeldSegment& held, uint32_t number, size_t, size_t payload_bytes) {
    const size_t bytes = kSegmentOverhead + payload_bytes;
    const auto segment = ParseSegment({from, bytes});
    const bool expected = segment && segment->size() == bytes && segment->header.origin == frame.origin &&
                          segment->header.lane == context_->lane && segment->header.slice == number_ &&
                          segment->header.frame == frame.id && segment->header.index == number;
    // Only a neighbour in a different call writes anything else here.
    if (!expected) throw Disagreement{frame.origin};
    held.segment = *segment;
    from += bytes;
  });
}

// A segment that does not fit the plan is either forged, or sent again, or honest but from a different call.
void Slice::Reject(const HeldSegment& held) const {
  const auto signature = services_.keys.Authenticate(held.segment);
  if (!signature) throw Tampering(held, kForged);
  if (*signature != context_->signature) throw Disagreement{held.segment.header.origin};
  throw Tampering(held, "was replayed or sent to the wrong rank");
}

}  // namespace sealring
