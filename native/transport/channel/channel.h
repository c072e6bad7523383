// All that a rank sends to one peer, over any number of strands. Each segment is delivered exactly once, whichever
// connections break: what the peer has not acknowledged is kept, and sent again as the same ciphertext.
//
// It is a state machine with no socket, key or clock of its own; test/native/channel_schedules.cc plays the network.
// channel.cc has the flow of messages, and channel_health.cc the comings and goings of connections.
#pragma once

#include <memory>
#include <optional>

#include "transport/channel/strand.h"

namespace sealring {

struct ChannelSettings {
  uint32_t rank = 0, peer = 0;
  double heartbeat_timeout = 8;
  // The window: no new frame leaves while this much is kept for sending again.
  size_t most_kept_bytes = 64 << 20, most_kept_messages = 16 << 10;
};

class Channel {
 public:
  class Owner {
   public:
    virtual double Time() = 0;
    // A report acknowledges, tells of closed connections, and is the heartbeat. It is neither counted nor kept, since
    // the next one says it all again. With `padded` it is long, as a load to measure a strand by.
    virtual Message MakeReport(std::span<const Standing> standings, bool padded) = 0;
    // From now on the channel needs Poll(), for as long as is_busy().
    virtual void OnBusy() = 0;
    virtual void OnLost(const Strand& strand, const std::string& cause) = 0;
    virtual void Log(const std::string& event) = 0;
    // Gives a new frame to the carrier.
    virtual void WriteFrame(Strand& strand, Message frame, Message report) = 0;

   protected:
    ~Owner() = default;
  };

  Channel(const ChannelSettings& settings, Owner& owner) : settings_(settings), owner_(owner) {}

  Strand& AddStrand(uint32_t number, size_t rail, std::string name, Carrier& carrier);
  const std::vector<std::unique_ptr<Strand>>& strands() const { return strands_; }
  // The strands on other rails stand by.
  void Prefer(std::span<const uint32_t> rails);
  // Strands are connected when there is first something to send. This connects one now.
  void Connect(Strand& strand);
  // Whether a path that was told to connect has neither done so nor been stood in for.
  bool is_connecting() const;

  void SendFrame(Message frame);
  // Goes ahead of frames: on a slow link, the news of a failure must not wait behind megabytes.
  void SendControl(Message message);
  bool is_busy() const { return backlog_bytes_ > 0 || owes_reports_ || is_measuring_; }
  size_t backlog_bytes() const { return backlog_bytes_; }
  // Sends what has room now. True if anything left.
  bool Poll();
  // Checks on the strands. It is due some twenty times a second.
  void Tick();

  // For each whole segment that an open strand delivers, other than a report, before it is passed on.
  void OnSegment(Strand& strand, size_t bytes);
  // After segments have been passed on. If they caused no reply that could acknowledge them, a report may be due.
  void AcknowledgeIfDue();
  void OnReport(std::span<const Standing> standings);

  // A carrier that has reached the peer asks for a generation, which closes the strand's old connection. It sends that
  // and the strand's standing to the peer's Accept(), and brings the peer's standing back to Confirm(), or to
  // OnReport() if the peer refused. When Accept() or Confirm() is true, the new connection is the strand's.
  uint32_t Propose(Strand& strand);
  bool Accept(Strand& strand, uint32_t generation, uint64_t received);
  bool Confirm(Strand& strand, uint32_t generation, const Standing& theirs);

  void OnBroken(Strand& strand, const std::string& cause);
  void OnDialFailed(Strand& strand, const std::string& cause);
  // A reset or a refused dial may be a firewall's doing. But a connection that the peer's end closed in order is a sign
  // that its process is gone, and a refusal afterwards confirms it.
  void OnHangUp();
  void OnRefused();
  // Whether no connection is open, and a dial has been refused since the last one was made.
  bool is_refused() const;

 private:
  // In the order in which they are served.
  enum Class { kControl, kResent, kSmall, kBulk, kClasses };

  void Enqueue(Class kind, Message message);
  bool Drain(Class kind);
  void Write(Strand& strand, Class kind, Message message);
  Message MakeReport(Strand& strand, bool padded = false);
  bool SendReports();
  void OweReport(Strand& strand);
  void SampleSpeeds();
  void PlanTestLoad();
  bool IsWindowFull() const;
  void NoteBusy();

  void Learn(Strand& strand, const Standing& theirs);
  void Open(Strand& strand, uint32_t generation);
  void Disconnect(Strand& strand, const std::string& cause);
  void NoteTrouble(Strand& strand, const std::string& cause);
  void ReturnToService(Strand& strand);
  void Examine(Strand& strand, double now, double step);
  bool IsHeard(const Strand& strand) const;
  void LogLosses(double now);
  // Settles which strands carry messages and which dial.
  void Review();
  void JudgePeer();
  void Lose(const Strand& strand, const std::string& cause);

  const ChannelSettings settings_;
  Owner& owner_;
  std::vector<std::unique_ptr<Strand>> strands_;
  std::vector<Strand*> usable_;
  // Each class takes its own turns. Two ranks that exchange frames then stay on the same strand, where each frame
  // carries TCP's acknowledgement of the last.
  std::array<size_t, kClasses> turns_{};

  std::array<Queue<Message>, kClasses> backlog_;
  size_t backlog_bytes_ = 0;
  std::vector<Standing> standings_;
  size_t unreported_bytes_ = 0, unreported_segments_ = 0, sent_since_report_ = 0, sent_since_test_load_ = 0;
  bool owes_reports_ = false, is_measuring_ = false;
  double sampled_at_ = 0, ticked_at_ = 0;

  bool is_active_ = false, is_lost_ = false;
  double unconnected_seconds_ = 0;
  std::optional<double> since_hang_up_;
  bool was_refused_ = false;
};

}  // namespace sealring
