#pragma once

#include <string>

#include "engine/call.h"

namespace sealring {

// Takes those calls of a lane that have no recipe, and may give the lane calls to run for them.
class CallSource {
 public:
  struct Wait {
    std::string call;
    double seconds;
    std::vector<uint32_t> missing;  // The ranks of the communicator that have not done their part, if that is known.
    bool is_message;
  };

  virtual ~CallSource() = default;

  virtual void Accept(Call& call) = 0;
  // Ends every call that it has taken.
  virtual void Fail(const Failure& failure) = 0;
  // The lane asks this whenever its queue is empty, which also says that the last answer has run.
  virtual Call* NextCall() { return nullptr; }
  // Whether the lane should go on asking.
  virtual bool has_work() const { return false; }

  // For the watchdog: the seconds that the oldest call has waited, and the calls that have waited at least so long.
  virtual double LongestWait() const { return 0; }
  virtual std::string DescribeWaits(double) const { return ""; }
  // A clause to end a warning with. It is empty if no call waits.
  virtual std::string ListWaiting() const { return ""; }
  // For a report: at most so many of the calls that wait, the oldest first.
  virtual std::vector<Wait> Waits(size_t most) const = 0;
};

}  // namespace sealring
