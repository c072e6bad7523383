// The objects that commands address. A command is a list: an object's handle, a method's name, and the arguments. Its
// reply is a list of a status and the result, or the error's message.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "commands/value.h"

namespace sealring {

class Object {
 public:
  using Methods = std::map<std::string_view, Value (*)(Object&, const Arguments&), std::less<>>;

  virtual ~Object() = default;
  // The table must never be destroyed, as a helper still sends commands while the process exits.
  virtual const Methods& methods() const = 0;

 protected:
  // Makes an entry of `Methods` from a member function, which may return anything that a Value can hold, or nothing.
  template <auto Member>
  static Value Invoke(Object& self, const Arguments& arguments) {
    return CallMember(Member, self, arguments);
  }

 private:
  template <class Result, class Self>
  static Value CallMember(Result (Self::*member)(const Arguments&), Object& self, const Arguments& arguments) {
    if constexpr (std::is_void_v<Result>) {
      (static_cast<Self&>(self).*member)(arguments);
      return {};
    } else {
      return (static_cast<Self&>(self).*member)(arguments);
    }
  }
};

// Owns objects until their method `free` is called. The table itself is the object with handle 0, whose methods make
// the others. Its method `self` lists them.
class ObjectTable : public Object {
 public:
  // Never throws for a command that fails: the reply holds the error.
  Value Answer(std::span<const uint8_t> command);

  uint32_t Add(std::shared_ptr<Object> object);
  // Adds the object, and gives it as TypeScript can call it.
  Value Export(std::shared_ptr<Object> object);
  void Remove(uint32_t handle);
  std::vector<std::shared_ptr<Object>> TakeAll();

  template <class T>
  std::shared_ptr<T> Find(uint32_t handle) const {
    auto object = std::dynamic_pointer_cast<T>(FindAny(handle));
    Require(object != nullptr, "that object is of another kind");
    return object;
  }

 private:
  std::shared_ptr<Object> FindAny(uint32_t handle) const;
  Value Run(std::span<const uint8_t> command);

  mutable std::mutex mutex_;
  std::map<uint32_t, std::shared_ptr<Object>> objects_;
  uint32_t last_handle_ = 0;
};

}  // namespace sealring
