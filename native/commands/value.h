// The values that commands take and give. src/backend/core/values.ts is the other side.
//
// A value is a kind (1 byte), the length of its body (4) and the body. It is binary so that a key in it is never copied
// into a text, which could not be wiped.
#pragma once

#include <cmath>
#include <cstring>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "failure.h"

namespace sealring {

enum class ValueKind : uint8_t {
  kNothing,
  kFlag,    // 1 byte
  kNumber,  // A double
  kId,      // 64 bits, unsigned
  kText,    // UTF-8
  kBytes,
  kList,    // Values, back to back
  kRecord,  // A name and a value, in turn
  kObject,  // Its handle, then the names of its methods
};

// A view of a value that has been received. Each reader throws if the value is of another kind.
class Argument {
 public:
  Argument() = default;
  // The value at the start of `bytes`, which then begins after it.
  static Argument Take(std::span<const uint8_t>& bytes);

  bool is_nothing() const { return kind_ == ValueKind::kNothing; }
  bool Flag() const { return Plain<uint8_t>(ValueKind::kFlag) != 0; }
  double Number() const { return Plain<double>(ValueKind::kNumber); }
  uint64_t Id() const { return Plain<uint64_t>(ValueKind::kId); }
  std::string Text() const;
  std::span<const uint8_t> Bytes() const { return Body(ValueKind::kBytes); }
  std::vector<Argument> List() const;
  // Of a record. One that it lacks is nothing.
  Argument Field(std::string_view name) const;

  size_t Count(double limit = 0x1p53) const { return CountOf(Number(), limit); }
  uint32_t Index(size_t limit = UINT32_MAX) const { return static_cast<uint32_t>(Count(static_cast<double>(limit))); }
  std::vector<uint32_t> Indexes(size_t limit = UINT32_MAX) const;
  template <class Enum>
  Enum Choice(Enum last) const {
    return static_cast<Enum>(Index(static_cast<size_t>(last) + 1));
  }
  // A copy of a typed array, whose bytes may lie at any address.
  template <class T>
  std::vector<T> Elements() const {
    const auto bytes = Bytes();
    Require(bytes.size() % sizeof(T) == 0, "a typed array has the wrong type");
    std::vector<T> elements(bytes.size() / sizeof(T));
    if (!bytes.empty()) std::memcpy(elements.data(), bytes.data(), bytes.size());
    return elements;
  }

  static size_t CountOf(double number, double limit = 0x1p53) {
    Require(number >= 0 && number < limit && std::trunc(number) == number, "a whole number is out of range");
    return static_cast<size_t>(number);
  }

 private:
  std::span<const uint8_t> Body(ValueKind expected) const;
  template <class T>
  T Plain(ValueKind expected) const {
    T plain;
    Require(Body(expected).size() == sizeof plain, "a command's value has the wrong length");
    std::memcpy(&plain, body_.data(), sizeof plain);
    return plain;
  }

  ValueKind kind_ = ValueKind::kNothing;
  std::span<const uint8_t> body_;
};

// A command's arguments. Those past the end are nothing.
class Arguments {
 public:
  explicit Arguments(std::span<const Argument> all) : all_(all) {}
  Argument operator[](size_t index) const { return index < all_.size() ? all_[index] : Argument(); }

 private:
  const std::span<const Argument> all_;
};

// A value to be sent, already in its bytes.
class Value {
 public:
  Value() : Value(ValueKind::kNothing, nullptr, 0) {}
  Value(bool flag) : Value(ValueKind::kFlag, &flag, 1) {}
  Value(double number) : Value(ValueKind::kNumber, &number, sizeof number) {}
  Value(std::integral auto number) : Value(static_cast<double>(number)) {}
  Value(std::string_view text) : Value(ValueKind::kText, text.data(), text.size()) {}
  Value(const std::string& text) : Value(std::string_view(text)) {}
  Value(const char* text) : Value(std::string_view(text)) {}

  static Value Bytes(std::span<const uint8_t> bytes) { return {ValueKind::kBytes, bytes.data(), bytes.size()}; }
  // From what bytes() gave, as on another rank.
  static Value Encoded(std::span<const uint8_t> bytes) {
    Value value;
    value.bytes_.assign(bytes.begin(), bytes.end());
    return value;
  }
  static Value List(std::initializer_list<Value> items) { return ListOf(items); }
  template <class Range, class Convert = std::identity>
  static Value ListOf(const Range& range, Convert convert = {}) {
    Value list(ValueKind::kList, nullptr, 0);
    for (const auto& item : range) list.Append(convert(item));
    return list;
  }
  static Value Record(std::initializer_list<std::pair<const char*, Value>> fields);
  static Value Object(uint32_t handle, std::span<const std::string_view> methods);

  std::span<const uint8_t> bytes() const { return bytes_; }

 private:
  Value(ValueKind kind, const void* body, size_t length);
  void Append(const Value& item);

  std::vector<uint8_t> bytes_;
};

}  // namespace sealring
