#include "timeline/trace_file.h"

#include <fcntl.h>

#include "failure.h"
#include "thread.h"
#include "transport/tcp/socket.h"

namespace sealring {
namespace {

constexpr char kBeginning[] = R"({"displayTimeUnit":"ms","traceEvents":[)", kEnding[] = "\n]}\n";

bool WriteAll(const Descriptor& file, std::string_view text) {
  while (!text.empty()) {
    const ssize_t written = write(file.get(), text.data(), text.size());
    if (written < 0 && errno != EINTR) return false;
    if (written > 0) text.remove_prefix(static_cast<size_t>(written));
  }
  return true;
}

}  // namespace

TraceFile::TraceFile(const std::string& path)
    : file_(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)),
      can_seek_(file_ && lseek(file_.get(), 0, SEEK_CUR) == 0) {
  if (!file_ || !Write(kBeginning)) throw Failure(Code::kConfig, path + ": " + ErrorText(errno));
  thread_ = StartThread("sealring-trace", [this] { Work(); });
}

TraceFile::~TraceFile() {
  {
    const std::lock_guard lock(mutex_);
    is_closing_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void TraceFile::Append(const std::string& events) {
  if (events.empty()) return;
  const std::lock_guard lock(mutex_);
  queued_.append(events, std::exchange(has_events_, true) ? 0 : 1);
  wake_.notify_one();
}

bool TraceFile::Write(const std::string& text) {
  if (!can_seek_) return WriteAll(file_, text);
  if (lseek(file_.get(), length_, SEEK_SET) < 0 || !WriteAll(file_, text + kEnding)) return false;
  length_ += static_cast<off_t>(text.size());
  return true;
}

void TraceFile::Work() {
  bool is_broken = false;
  for (;;) {
    std::unique_lock lock(mutex_);
    wake_.wait(lock, [&] { return is_closing_ || !queued_.empty(); });
    const std::string events = std::exchange(queued_, {});
    lock.unlock();
    if (events.empty()) break;
    if (is_broken || Write(events)) continue;
    is_broken = true;
    std::fprintf(stderr, "sealring: warning: the timeline stops here: %s\n", ErrorText(errno).c_str());
    // A full disk has room for the ending where it stood before.
    if (can_seek_ && ftruncate(file_.get(), length_) == 0) Write("");
  }
  if (!can_seek_) WriteAll(file_, kEnding);
}

}  // namespace sealring
