#include "commands/objects.h"

#include <utility>

namespace sealring {
namespace {

Value Describe(uint32_t handle, const Object& object) {
  std::vector<std::string_view> names{"free"};
  for (const auto& [name, method] : object.methods()) names.push_back(name);
  return Value::Object(handle, names);
}

}  // namespace

Value ObjectTable::Answer(std::span<const uint8_t> command) {
  try {
    return Value::List({0, Run(command)});
  } catch (const std::exception& error) {
    return Value::List({StatusOf(error), error.what()});
  }
}

Value ObjectTable::Run(std::span<const uint8_t> command) {
  const std::vector<Argument> parts = Argument::Take(command).List();
  Require(parts.size() >= 2, "a command needs an object and a method");
  const uint32_t handle = parts[0].Index();
  const std::string name = parts[1].Text();
  if (name == "self") return Describe(0, *this);
  if (name == "free") return Remove(handle), Value();
  const std::shared_ptr<Object> held = handle == 0 ? nullptr : FindAny(handle);
  Object& object = held ? *held : *this;
  const auto method = object.methods().find(name);
  Require(method != object.methods().end(), "no such command");
  return method->second(object, Arguments(std::span(parts).subspan(2)));
}

uint32_t ObjectTable::Add(std::shared_ptr<Object> object) {
  const std::lock_guard lock(mutex_);
  objects_.emplace(++last_handle_, std::move(object));
  return last_handle_;
}

Value ObjectTable::Export(std::shared_ptr<Object> object) { return Describe(Add(object), *object); }

void ObjectTable::Remove(uint32_t handle) {
  std::unique_lock lock(mutex_);
  const auto removed = objects_.extract(handle);
  // An object's end may take long, as it waits for its thread.
  lock.unlock();
}

std::vector<std::shared_ptr<Object>> ObjectTable::TakeAll() {
  const std::lock_guard lock(mutex_);
  std::vector<std::shared_ptr<Object>> all;
  for (auto& [handle, object] : std::exchange(objects_, {})) all.push_back(std::move(object));
  return all;
}

std::shared_ptr<Object> ObjectTable::FindAny(uint32_t handle) const {
  const std::lock_guard lock(mutex_);
  const auto found = objects_.find(handle);
  if (found == objects_.end()) throw Failure(Code::kClosed, "this communicator is closed");
  return found->second;
}

}  // namespace sealring
