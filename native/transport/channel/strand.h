// A strand is one ordered way to a peer: a path over sockets, or a plug-in's rail. It lasts while connections come and
// go. The channel holds its state, and a carrier moves its bytes.
#pragma once

#include <string>

#include "transport/channel/ledger.h"
#include "transport/channel/speedometer.h"

namespace sealring {

// What a rail does for one strand. A call to any of these must not call back into the channel.
class Carrier {
 public:
  enum class Dialling {
    kNo,
    kPatiently,  // Another strand does the work meanwhile.
    kUrgently,
  };
  struct Flow {
    size_t undelivered = 0;
    bool is_held = false;  // By something other than the link.
  };
  struct Health {
    bool is_stalled = false;  // What is sent no longer reaches the peer's host.
    uint64_t arrivals = 0;    // Grows with anything that comes, even a piece of a segment.
    double round_trip_seconds = 0;
    double busy_seconds = 0;    // Since the last inspection: the time in which bytes waited for the link.
    bool is_backed_up = false;  // Data is waiting for the link at this moment.
    double delivery_bytes_per_second = 0;
  };

  // Sends the two in this order, after all that came before. Either may be empty.
  virtual void Write(Message message, Message report) = 0;
  virtual bool HasRoom() const = 0;
  // Drops the connection, and whatever has yet to be written to it or read from it.
  virtual void Close() = 0;
  // While it dials, a connection that is open stays so. See Channel::Propose().
  virtual void SetDialling(Dialling dialling) = 0;
  virtual bool CanReconnect() const = 0;
  virtual Flow MeasureFlow(double now) = 0;
  virtual Health Inspect(double now) = 0;

 protected:
  ~Carrier() = default;
};

// A long path may get further strands, to fill its pipe. Strand s of path p has the number p * kStrandsPerPath + s.
constexpr uint32_t kStrandsPerPath = 8;

struct Strand {
  const uint32_t number;  // The same at both ends.
  const size_t rail;
  const std::string name;
  Carrier& carrier;

  Ledger ledger{};
  Speedometer speed{};
  double round_trip_seconds = 0, busy_seconds = 0, backed_up_seconds = 0, delivery_bytes_per_second = 0;
  uint64_t sent_bytes = 0, resent_bytes = 0, reconnections = 0;
  uint64_t next_report = 0;  // The least number that the peer's next report on this strand may have.

  bool is_standby = false;   // It carries messages only when no other strand can.
  bool is_wanted = false;    // It is to be connected even if nothing needs it.
  bool is_suspect = false;   // It is open, but seems not to work.
  bool is_stalled = false;   // And its carrier is sure of that.
  bool is_on_trial = false;  // It is open again, and has yet to deliver a test load.
  bool owes_report = false;
  bool owes_test_load = false;

  uint64_t arrivals = 0;
  double silence = 0, lone_silence = 0;  // The second counts only while another strand is heard.
  double since_report = 0;
  double test_load_at = 0;

  std::string trouble{};  // Why it is out of service, if it has broken or failed to connect.
  double troubled_at = 0;
  bool trouble_is_logged = false;

  uint32_t path() const { return number / kStrandsPerPath; }
  bool is_extra() const { return number % kStrandsPerPath > 0; }
  bool is_healthy() const { return ledger.is_open() && !is_suspect; }
  bool is_in_service() const { return is_healthy() && !is_on_trial; }
  Standing standing() const { return {number, ledger.closed_through(), ledger.received()}; }
};

}  // namespace sealring
