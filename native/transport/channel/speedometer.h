// Measures how fast a strand delivers, from how its queue drains. Time in which it had nothing to send does not count.
#pragma once

#include <cstddef>

namespace sealring {

class Speedometer {
 public:
  // Zero until it has been measured.
  double bytes_per_second() const { return rate_; }
  double measured_at() const { return measured_at_; }
  size_t undelivered() const { return undelivered_; }
  // While this holds, it wants a sample every so often.
  bool is_running() const { return undelivered_ > 0; }

  void NoteWritten(double now, size_t bytes, double round_trip_seconds);
  // `is_held` says that something other than the link sets the pace, such as a receiver that is not reading.
  void Sample(double now, size_t undelivered, bool is_held);

 private:
  struct Sum {
    double bytes = 0, seconds = 0;
  };

  void Publish(double now);

  size_t undelivered_ = 0;
  size_t awaited_ = 0;  // What was undelivered at `since_`.
  double since_ = 0;
  Sum batch_, history_;
  double rate_ = 0, measured_at_ = 0;
};

}  // namespace sealring
