#include "api/client/collectives.h"

#include <numeric>

#include "thread.h"

namespace sealring {
namespace {

// As sealring.h says of sealring_begin.
constexpr size_t kShortCallBytes = 64 << 10;

// Whether the call has lengths that only some ranks know.
bool LearnsCounts(const sealring_collective& call) {
  return call.uneven && (call.collective == SEALRING_GATHER || call.collective == SEALRING_SCATTER ||
                         call.collective == SEALRING_ALLTOALL);
}

CallKind KindOf(const sealring_collective& call) {
  const auto scale = [](double factor) { return factor == 0 ? 1 : factor; };
  return {call.collective,      call.type, call.op, call.root, call.compression, scale(call.prescale),
          scale(call.postscale)};
}

// Plans allow a block of the input to be that same block of the output, and no other overlap.
bool NeedsCopy(const Call& prepared, const sealring_collective& call, std::span<const uint64_t> counts, size_t rank) {
  const auto input = reinterpret_cast<uintptr_t>(prepared.input), output = reinterpret_cast<uintptr_t>(prepared.output);
  if (input + prepared.recipe->input_bytes <= output || output + prepared.recipe->output_bytes <= input) return false;
  if (call.collective == SEALRING_ALLGATHER || call.collective == SEALRING_GATHER) {
    const uint64_t before =
        counts.size() == 1 ? rank * counts[0] : std::accumulate(counts.begin(), counts.begin() + rank, uint64_t{0});
    return input != output + before * SizeOf(prepared.recipe->stored);
  }
  return input != output || (call.collective != SEALRING_ALLREDUCE && call.collective != SEALRING_REDUCE &&
                             call.collective != SEALRING_BROADCAST);
}

}  // namespace

void Collectives::Run(const sealring_collective& call) {
  if (has_deferred_) Drain();
  RunNow(call);
}

void Collectives::RunNow(const sealring_collective& call) {
  ClientCall prepared;
  Prepare(prepared, call);
  engine_->driver().Run(prepared);
  if (prepared.failure) throw *prepared.failure;
}

sealring_request Collectives::Begin(const sealring_collective& call, bool is_awaited) {
  if (has_deferred_ || LearnsCounts(call)) return latest_ = Defer(call);
  const auto prepared = std::make_shared<ClientCall>();
  Prepare(*prepared, call);
  const Recipe& recipe = *prepared->recipe;
  engine_->driver().Begin(prepared, is_awaited || std::max(recipe.input_bytes, recipe.output_bytes) <= kShortCallBytes);
  return latest_ = {engine_, prepared};
}

void Collectives::Drain() {
  if (latest_.call) std::exchange(latest_, {}).Wait(INFINITY);
}

void Collectives::Fail(const Failure& failure) {
  const auto engine = engine_->Hold();
  engine->Fail(&engine->LaneFor(seat_.lane), failure);
}

void Collectives::SetTimeout(double seconds) {
  const auto engine = engine_->Hold();
  engine->watchdog().SetTimeout(engine->LaneFor(seat_.lane), seconds);
}

void Collectives::Prepare(ClientCall& prepared, const sealring_collective& call) {
  try {
    std::vector<uint64_t> learnt;
    std::span<const uint64_t> counts(&call.count, 1);
    if (LearnsCounts(call)) {
      counts = learnt = LearnCounts(call);
    } else if (call.uneven) {
      Require(call.collective == SEALRING_ALLGATHER || call.collective == SEALRING_REDUCE_SCATTER,
              "this collective has no parts that could be uneven");
      Require(call.counts != nullptr, "an uneven call needs its counts");
      counts = {call.counts, static_cast<size_t>(seat_.size)};
    }
    shelf_.Fill(prepared, KindOf(call), counts);
    const Recipe& recipe = *prepared.recipe;
    SetArrays(prepared, {0, 0, call.input, call.input_bytes, call.output, call.output_bytes}, recipe.input_bytes,
              recipe.output_bytes);
    if (!NeedsCopy(prepared, call, counts, seat_.rank)) return;
    prepared.input_copy.assign(prepared.input, prepared.input + recipe.input_bytes);
    prepared.input = prepared.input_copy.data();
  } catch (const Failure&) {
    // The lane has failed, or every rank meets this error at the same point.
    throw;
  } catch (const std::exception&) {
    const auto refusal = std::make_shared<Call>();
    const uint64_t nothing = 0;
    shelf_.Fill(*refusal, {SEALRING_REFUSAL}, {&nothing, 1});
    engine_->driver().Begin(refusal, false);
    throw;
  }
}

// Every rank tells all the lengths that it alone is sure of. Those that were given twice must agree.
std::vector<uint64_t> Collectives::LearnCounts(const sealring_collective& call) {
  const bool is_alltoall = call.collective == SEALRING_ALLTOALL;
  const auto size = static_cast<size_t>(seat_.size), rank = static_cast<size_t>(seat_.rank);
  const bool checks = is_alltoall || call.root == seat_.rank;
  Require((!checks || call.counts) && (!is_alltoall || call.receive_counts), "an uneven call needs its counts");
  const uint64_t each = is_alltoall ? size : 1;
  std::vector<uint64_t> all(each * size);
  CallKind kind = KindOf(call);
  kind.tells_lengths = true;
  Call exchange;
  shelf_.Fill(exchange, kind, {&each, 1});
  exchange.input = reinterpret_cast<const uint8_t*>(is_alltoall ? call.counts : &call.count);
  exchange.output = reinterpret_cast<uint8_t*>(all.data());
  engine_->driver().Run(exchange);
  if (exchange.failure) throw *exchange.failure;

  for (size_t peer = 0; checks && peer < size; peer++) {
    const uint64_t theirs = all[is_alltoall ? peer * size + rank : peer];
    const uint64_t expected = (is_alltoall ? call.receive_counts : call.counts)[peer];
    if (theirs == expected) continue;
    const Failure failure(Code::kMismatch, RankName(seat_.rank) + " gave " + std::to_string(expected) +
                                               " as the length of the part of " + RankName(peer) + ", which gave " +
                                               std::to_string(theirs));
    Fail(failure);
    throw failure;
  }
  return all;
}

sealring_request Collectives::Defer(const sealring_collective& call) {
  const auto copy = [&](const uint64_t* counts) {
    return call.uneven && counts ? std::vector(counts, counts + seat_.size) : std::vector<uint64_t>();
  };
  const auto outcome = std::make_shared<Call>();
  const std::lock_guard lock(deferred_mutex_);
  if (!has_deferred_) StartThread("sealring-calls", [self = shared_from_this()] { self->ServeDeferred(); }).detach();
  has_deferred_ = true;
  deferred_.push_back({call, copy(call.counts), copy(call.receive_counts), outcome});
  return {engine_, outcome, true};
}

void Collectives::ServeDeferred() {
  std::unique_lock lock(deferred_mutex_);
  while (!deferred_.empty()) {
    Deferred next = std::move(deferred_.front());
    deferred_.pop_front();
    lock.unlock();
    next.arguments.counts = next.counts.empty() ? nullptr : next.counts.data();
    next.arguments.receive_counts = next.receive_counts.empty() ? nullptr : next.receive_counts.data();
    try {
      RunNow(next.arguments);
    } catch (const Failure& failure) {
      next.outcome->failure = failure;
    } catch (const std::exception& error) {
      next.outcome->failure.emplace(Code::kInput, error.what());
    }
    engine_->driver().End(*next.outcome);
    lock.lock();
  }
  has_deferred_ = false;
}

}  // namespace sealring
