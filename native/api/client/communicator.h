#pragma once

#include "api/client/collectives.h"
#include "api/client/messages.h"

namespace sealring {

// A client's communicator. Its twin in the helper is one of Node's, which opens and closes the lanes.
class Communicator {
 public:
  // From the helper's answer, on the thread that runs commands.
  Communicator(Helper& helper, Argument opened);

  static std::shared_ptr<Communicator> Join(const sealring_options& options);
  // Asks the helper for a communicator that is made from this one, and closes with it.
  std::shared_ptr<Communicator> MakeChild(const char* request, std::initializer_list<Value> arguments);
  void Close();
  std::string Describe(const std::string& subject);

  int32_t rank() const { return seat_.rank; }
  int32_t size() const { return seat_.size; }
  const std::vector<uint32_t>& host_of() const { return host_of_; }
  const std::shared_ptr<EngineObject>& engine() const { return engine_; }
  // These two throw once this communicator is closed.
  Collectives& collectives() { return CheckOpen(), *collectives_; }
  const Messages& messages() const { return CheckOpen(), messages_; }

 private:
  void CheckOpen() const {
    if (is_closed_.load(std::memory_order_relaxed)) throw Failure(Code::kClosed, "this communicator is closed");
  }
  // Ends the use of this communicator and its descendants. False if that had been done.
  bool Retire();

  Helper& helper_;
  const std::shared_ptr<EngineObject> engine_;
  const std::vector<uint32_t> host_of_;
  const Collectives::Seat seat_;
  const std::shared_ptr<Collectives> collectives_;
  const Messages messages_;
  std::atomic<bool> is_closed_ = false;
  std::mutex children_mutex_;
  std::vector<std::weak_ptr<Communicator>> children_;
};

}  // namespace sealring

struct sealring_comm {
  std::shared_ptr<sealring::Communicator> communicator;
  sealring::Communicator* operator->() const { return communicator.get(); }
};
