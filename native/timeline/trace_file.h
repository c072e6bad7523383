// A file in Chrome's trace format that is whole after every write, so that it needs no closing when a job is killed.
// A pipe cannot be written over, and gets its ending last. A thread does the writing, as a disk may be slow.
#pragma once

#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>

#include "descriptor.h"

namespace sealring {

class TraceFile {
 public:
  explicit TraceFile(const std::string& path);
  ~TraceFile();

  // Whole events, each after a comma.
  void Append(const std::string& events);

 private:
  void Work();
  bool Write(const std::string& text);

  const Descriptor file_;
  const bool can_seek_;
  off_t length_ = 0;  // Without the ending.

  std::mutex mutex_;
  std::condition_variable wake_;
  std::string queued_;
  bool has_events_ = false, is_closing_ = false;
  std::thread thread_;
};

}  // namespace sealring
