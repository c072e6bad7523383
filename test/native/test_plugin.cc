// A plug-in for tests alone. test/support/test-plugin.ts builds it and describes its commands.
#include <unistd.h>

#include <deque>
#include <utility>

#include "crypto/gcm.h"
#include "crypto/ipsec_mb.h"
#include "crypto/libcrypto.h"
#include "transport/plugin_side.h"

namespace sealring {
namespace {

struct Letter {
  int peer;
  std::vector<uint8_t> bytes;
};

// A rail's wire. The test is the network: it may read, change, drop or repeat each message.
class Wire final : public Object {
 public:
  const Methods& methods() const override {
    static const auto& kMethods =
        *new Methods{{"takeSent", Invoke<&Wire::TakeSent>}, {"deliver", Invoke<&Wire::Deliver>}};
    return kMethods;
  }

  std::mutex mutex;
  std::vector<Letter> sent;
  std::deque<Letter> delivered;

 private:
  Value TakeSent(const Arguments&) {
    const std::lock_guard lock(mutex);
    return Value::ListOf(std::exchange(sent, {}), [](const Letter& letter) {
      return Value::Record({{"to", letter.peer}, {"bytes", Value::Bytes(letter.bytes)}});
    });
  }

  // From (sender, bytes).
  void Deliver(const Arguments& arguments) {
    const std::lock_guard lock(mutex);
    delivered.push_back({static_cast<int>(arguments[0].Index()), arguments[1].Elements<uint8_t>()});
  }
};

class MemoryRail final : public PluggedRail {
 public:
  explicit MemoryRail(std::shared_ptr<Wire> wire) : wire_(std::move(wire)) {}

 private:
  void Send(int peer, Loan* loan) override {
    const std::lock_guard lock(wire_->mutex);
    wire_->sent.push_back({peer, {loan->data, loan->data + loan->bytes}});
    core_.release(core_.core, loan);
  }

  bool Poll() override {
    std::unique_lock lock(wire_->mutex);
    if (wire_->delivered.empty()) return false;
    const auto [peer, bytes] = std::move(wire_->delivered.front());
    wire_->delivered.pop_front();
    lock.unlock();
    if (bytes.empty() || bytes.size() > core_.largest_message) {
      core_.report_garbage(core_.core, peer);
    } else if (delivered_count_++ % 2 == 0) {
      // Every other message is only lent, as a real rail may lend it.
      core_.show(core_.core, peer, bytes.data(), bytes.size());
    } else if (Loan* loan = core_.take(core_.core, bytes.size())) {
      std::memcpy(loan->data, bytes.data(), bytes.size());
      core_.deliver(core_.core, peer, loan, bytes.size());
    }
    return true;
  }

  bool IsBackedUp(int) override { return false; }

  const std::shared_ptr<Wire> wire_;
  size_t delivered_count_ = 0;
};

class TestCommands final : public PluginTable {
 public:
  TestCommands() { UseHostOpenSsl(); }

  const Methods& methods() const override {
    using T = TestCommands;
    static const auto& kMethods = *new Methods{{"makeRail", Invoke<&T::MakeRail>},
                                               {"runCipher", Invoke<&T::RunCipher>},
                                               {"forkSleeper", Invoke<&T::ForkSleeper>}};
    return kMethods;
  }

 private:
  Value MakeRail(const Arguments&) {
    const auto wire = std::make_shared<Wire>();
    return Value::Record({{"wire", Export(wire)}, {"rail", Offer(std::make_unique<MemoryRail>(wire))}});
  }

  // Gives the id of a child that does nothing until it is killed, or for a minute.
  Value ForkSleeper(const Arguments&) {
    const pid_t child = fork();
    if (child == 0) _exit(static_cast<int>(sleep(60)));
    return child;
  }

  // From (cipher, library, whether to open, key, nonce, associated data, text, tag). Frames derive their keys, so
  // published test values could not reach the cipher through them.
  Value RunCipher(const Arguments& arguments) {
    const Cipher cipher = arguments[0].Choice(Cipher::kAes256Gcm);
    const bool opening = arguments[2].Flag();
    const auto key = arguments[3].Bytes(), nonce = arguments[4].Bytes();
    auto text = arguments[6].Elements<uint8_t>(), tag = arguments[7].Elements<uint8_t>();
    Require(key.size() == (cipher == Cipher::kAes128Gcm ? 16 : 32) && nonce.size() == kNonceBytes &&
                tag.size() == kTagBytes,
            "the key, nonce or tag has the wrong length");
    const CipherLibrary library = arguments[1].Choice(CipherLibrary::kIpsecMb);
    LoadIpsecMb(arguments[8].Text());
    if (library == CipherLibrary::kIpsecMb) UseIpsecMb(arguments[9].Index());
    const auto gcm = MakeGcm(cipher, library, key.data());
    gcm->Begin(opening ? Gcm::Direction::kOpen : Gcm::Direction::kSeal, nonce.data(), arguments[5].Bytes());
    gcm->Update(text.data(), text.data(), text.size());
    const bool is_right = !opening || gcm->CheckTag(tag.data());
    if (!opening) gcm->WriteTag(tag.data());
    return Value::List({is_right, Value::Bytes(text), Value::Bytes(tag)});
  }
};

}  // namespace
}  // namespace sealring

extern "C" [[gnu::visibility("default")]] const sealring::Plugin* sealring_plugin() {
  return sealring::PluginTable::Entry<sealring::TestCommands>();
}
