#include "named/batch.h"

#include <algorithm>
#include <unordered_map>

namespace sealring {

Call Batch::Pack(std::vector<uint8_t>& buffer) const {
  const Request& first = *requests.front();
  Call call;
  call.input = first.input;
  call.output = first.output;
  call.recipe = first.form->recipe;
  if (!first.ladder) return call;

  // Each request's ladder reaches as far as all that was pending when it came.
  const auto reach = [](const Request* request) { return request->ladder->bytes(); };
  call.recipe = std::ranges::max(requests, {}, reach)->ladder->RecipeFor(bytes);
  if (requests.size() == 1) return call;
  if (buffer.size() < bytes) buffer.resize(bytes);
  uint8_t* end = buffer.data();
  for (const Request* request : requests) end = std::copy_n(request->input, request->form->bytes, end);
  call.input = call.output = buffer.data();
  return call;
}

void Batch::Unpack(const std::vector<uint8_t>& buffer) const {
  if (requests.size() == 1) return;
  const uint8_t* start = buffer.data();
  for (const Request* request : requests) {
    std::copy_n(start, request->form->bytes, request->output);
    start += request->form->bytes;
  }
}

std::deque<Batch> CutIntoBatches(std::span<Request* const> requests, size_t most_bytes) {
  std::deque<Batch> batches;
  std::unordered_map<uint64_t, Batch*> open;
  for (Request* request : requests) {
    Batch* alone = nullptr;
    Batch*& batch = request->ladder ? open[request->ladder->kind()] : alone;
    if (!batch || batch->bytes + request->form->bytes > most_bytes) batch = &batches.emplace_back();
    batch->requests.push_back(request);
    batch->bytes += request->form->bytes;
  }
  return batches;
}

}  // namespace sealring
