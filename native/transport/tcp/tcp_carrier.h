// Carries one strand over TCP: it dials, greets, and watches what the kernel knows of the connection.
#pragma once

#include "transport/tcp/connection.h"
#include "transport/tcp/dialler.h"
#include "transport/tcp/lifeline.h"

namespace sealring {

class TcpCarrier final : public Carrier {
 public:
  // The carriers that a rail has to visit. They add themselves, and the rail takes them off between its rounds.
  struct Lists {
    std::vector<TcpCarrier*> open, dialling;
  };

  // `stream` says which of the path's strands this is.
  TcpCarrier(TcpWorld& world, Lists& lists, const Path& path, uint32_t stream, Peering& peering, size_t rail,
             std::string name, BufferPool& pool);

  const Path& path() const { return path_; }
  Connection& connection() { return connection_; }
  Dialling dialling() const { return dialling_; }
  bool awaits_lifeline() const { return connection_.socket() && lifeline_.is_connecting(); }

  void Connect() { peering_.channel().Connect(strand_); }
  // For a caller whose hello is authentic and names this strand.
  void Admit(Caller caller);
  // These two say whether anything happened.
  bool Poll();
  bool AdvanceDial(double now);
  void TendLifeline(double now);
  // Whether the path would carry more if it had another connection.
  bool IsBoundByBuffers();

  void Write(Message message, Message report) override { connection_.Write(std::move(message), std::move(report)); }
  bool HasRoom() const override { return connection_.unwritten_bytes() == 0; }
  void Close() override { connection_.Close(); }
  void SetDialling(Dialling dialling) override;
  bool CanReconnect() const override { return true; }
  Flow MeasureFlow(double now) override;
  Health Inspect(double now) override;

 private:
  void Greet(Dial& dial);
  void TakeAnswer(Dial& dial);
  void Open(Descriptor socket);
  void CheckLifeline();
  uint32_t MtuToDial() const;

  TcpWorld& world_;
  Lists& lists_;
  const Path path_;
  Peering& peering_;
  Strand& strand_;
  Connection connection_;
  Dialler dialler_;
  Dialling dialling_ = Dialling::kNo;
  Lifeline lifeline_;
  double next_lifeline_check_ = 0;

  // What the kernel said of this connection before.
  struct Past {
    Measurements inspected{}, widened{};
    double moved_at = 0, held_until = 0, receiver_bound_seconds = 0;
    size_t undelivered = 0;
    bool has_stalled = false;
  } past_;
  // How many connections in a row have stalled before they delivered a full packet.
  int stillborn_ = 0;
};

}  // namespace sealring
