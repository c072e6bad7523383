// Splices the connections of two ranks that cannot reach each other, but can both reach this one. It copies their bytes
// as they are: their hello and their segments go from end to end.
//
// It has a thread of its own, since the two talk whether or not this rank is in a call.
#pragma once

#include <atomic>
#include <map>
#include <mutex>
#include <thread>
#include <tuple>
#include <vector>

#include "transport/tcp/hello.h"
#include "transport/tcp/socket.h"

namespace sealring {

class Relay {
 public:
  ~Relay();

  // For the listener's thread. The caller's hello is authentic, and asks for a relay.
  void Take(Caller caller);
  bool is_splicing() const { return is_splicing_; }
  // Before the first caller.
  void SetCongestionControl(std::string name) { congestion_control_ = std::move(name); }

 private:
  // One rank's connection, with what has been read from it and not yet written to the other's.
  struct End {
    Descriptor socket;
    std::vector<uint8_t> bytes;
    size_t begin = 0, end = 0;
    bool has_hung_up = false;
  };
  using Splice = std::array<End, 2>;

  void Run();
  void Join(Caller caller);
  static bool Copy(End& from, End& to);

  std::string congestion_control_;
  std::map<std::tuple<uint32_t, uint32_t, uint8_t>, Splice> splices_;  // By lower rank, higher rank and path.
  std::atomic<bool> is_splicing_ = false, is_stopping_ = false;
  std::mutex mutex_;
  std::vector<Caller> callers_;
  Descriptor bell_;
  std::thread thread_;
};

}  // namespace sealring
