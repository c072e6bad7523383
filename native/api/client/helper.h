#pragma once

#include <condition_variable>
#include <optional>
#include <thread>

#include "api/client/helper_process.h"
#include "api/core.h"
#include "api/sealring.h"

namespace sealring {

// The core's side of a helper, which runs the TypeScript for a client that is not Node. A thread of ours runs the
// commands that it sends. The client's threads send it requests, which src/helper/requests.ts lists.
//
// A process has one at a time, and it is never destroyed, since it serves while the process exits.
class Helper final : public Core {
 public:
  // Reads an answer on the thread that runs commands, so it may look into the objects' tables.
  using Reader = std::function<void(Argument)>;

  static Helper& Running(const sealring_options& options);

  // Waits for the answer, and throws if that is an error. `gives_up` is asked now and then.
  void Ask(const char* request, std::initializer_list<Value> arguments, const Reader& read = {},
           const std::function<bool()>& gives_up = {});
  // Ends the helper in the middle of a start, unless a world needs it.
  void AbandonStart();
  void NoteWorld() { has_world_ = true; }

  const Methods& methods() const override;

 private:
  struct Question {
    const Reader& read;
    bool is_answered = false;
    int status = 0;
    std::string message{};
  };

  explicit Helper(const sealring_options& options);
  void OnEngineMade(const std::shared_ptr<EngineObject>& engine) override;
  void Serve();
  void Mourn(const Failure& failure);
  // From (question's number, status, answer or message).
  void TakeAnswer(const Arguments& arguments);
  bool Send(uint32_t number, const char* request, std::initializer_list<Value> arguments);
  static void OnExit(int status, void*);
  int Leave(int status);

  const HelperProcess process_;
  std::mutex send_mutex_;
  std::atomic<bool> has_world_ = false, is_dismissed_ = false;

  std::mutex mutex_;
  std::condition_variable changed_;
  std::map<uint32_t, Question*> questions_;
  uint32_t last_question_ = 0;
  std::optional<Failure> end_;  // Set once the helper is gone, and its worlds have told their peers.

  std::thread thread_;
};

}  // namespace sealring
