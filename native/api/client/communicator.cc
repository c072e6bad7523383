#include "api/client/communicator.h"

#include <filesystem>

namespace sealring {
namespace {

struct Gathered : sealring_gathered {
  std::vector<std::vector<uint8_t>> parts;
};

// One round of the handshake, which the helper asks the client to carry.
struct Round {
  uint32_t start;
  std::vector<uint8_t> mine;
  double seconds;
};

int Exchange(const sealring_options& options, const Round& round, Gathered& all) {
  all.add = [](sealring_gathered* self, const void* bytes, size_t length) {
    const auto* first = static_cast<const uint8_t*>(bytes);
    static_cast<Gathered*>(self)->parts.emplace_back(first, first + length);
  };
  return options.exchange(options.context, round.mine.data(), round.mine.size(), round.seconds, &all);
}

}  // namespace

Communicator::Communicator(Helper& helper, Argument opened)
    : helper_(helper),
      engine_(helper.Find<EngineObject>(opened.Field("engine").Index())),
      host_of_(opened.Field("hostOf").Indexes()),
      seat_{opened.Field("number").Index(), opened.Field("lane").Id(),
            static_cast<int32_t>(opened.Field("rank").Index()), static_cast<int32_t>(host_of_.size())},
      collectives_(std::make_shared<Collectives>(helper, engine_, seat_)),
      messages_(engine_, opened.Field("mailbox").Index()) {}

std::shared_ptr<Communicator> Communicator::Join(const sealring_options& options) {
  Require(options.helper != nullptr, "the path of the helper is missing");
  Helper& helper = Helper::Running(options);
  std::shared_ptr<Communicator> world;
  Round round;
  const Helper::Reader read = [&](Argument answer) {
    if (answer.Field("mine").is_nothing()) {
      world = std::make_shared<Communicator>(helper, answer);
      return helper.NoteWorld();
    }
    round = {answer.Field("start").Index(), answer.Field("mine").Elements<uint8_t>(), answer.Field("seconds").Number()};
  };
  const auto gives_up = [&] {
    if (!options.is_interrupted || options.is_interrupted(options.context) == 0) return false;
    helper.AbandonStart();
    return true;
  };
  // The helper may have started under other variables, for an earlier world.
  std::error_code no_folder;
  const Value start = Value::Record({
      {"options", options.options ? options.options : "{}"},
      {"variables", Value::ListOf(VariablesForHelper())},
      {"folder", std::filesystem::current_path(no_folder).native()},
      {"seat", options.exchange ? Value::List({options.rank, options.size}) : Value()},
  });
  helper.Ask("init", {start}, read, gives_up);
  while (!world) {
    Gathered all{};
    const int status = Exchange(options, round, all);
    helper.Ask("exchanged", {round.start, status, Value::ListOf(all.parts, Value::Bytes)}, read, gives_up);
  }
  return world;
}

std::shared_ptr<Communicator> Communicator::MakeChild(const char* request, std::initializer_list<Value> arguments) {
  std::shared_ptr<Communicator> child;
  helper_.Ask(request, {seat_.communicator, Value::List(arguments)},
              [&](Argument opened) { child = std::make_shared<Communicator>(helper_, opened); });
  const std::lock_guard lock(children_mutex_);
  std::erase_if(children_, [](const auto& each) { return each.expired(); });
  children_.push_back(child);
  return child;
}

bool Communicator::Retire() {
  if (is_closed_.exchange(true)) return false;
  const std::lock_guard lock(children_mutex_);
  for (const auto& each : children_) {
    if (const auto child = each.lock()) child->Retire();
  }
  collectives_->Drain();
  messages_.Drain();
  return true;
}

void Communicator::Close() {
  if (Retire()) helper_.Ask("close", {seat_.communicator});
}

std::string Communicator::Describe(const std::string& subject) {
  std::string json;
  helper_.Ask("describe", {seat_.communicator, subject}, [&](Argument answer) { json = answer.Text(); });
  return json;
}

}  // namespace sealring
