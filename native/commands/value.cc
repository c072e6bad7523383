#include "commands/value.h"

namespace sealring {
namespace {

constexpr size_t kHeadBytes = 1 + sizeof(uint32_t);

void WriteLength(std::vector<uint8_t>& value) {
  Require(value.size() - kHeadBytes <= UINT32_MAX, "a command's value is too long");
  const auto length = static_cast<uint32_t>(value.size() - kHeadBytes);
  std::memcpy(value.data() + 1, &length, sizeof length);
}

}  // namespace

Argument Argument::Take(std::span<const uint8_t>& bytes) {
  uint32_t length = 0;
  Require(bytes.size() >= kHeadBytes, "a command ends early");
  std::memcpy(&length, bytes.data() + 1, sizeof length);
  Require(length <= bytes.size() - kHeadBytes, "a command ends early");
  Argument argument;
  argument.kind_ = static_cast<ValueKind>(bytes[0]);
  argument.body_ = bytes.subspan(kHeadBytes, length);
  bytes = bytes.subspan(kHeadBytes + length);
  return argument;
}

std::span<const uint8_t> Argument::Body(ValueKind expected) const {
  Require(kind_ == expected, "a command's value is of the wrong kind");
  return body_;
}

std::string Argument::Text() const {
  const auto body = Body(ValueKind::kText);
  return {body.begin(), body.end()};
}

std::vector<Argument> Argument::List() const {
  std::vector<Argument> items;
  for (auto rest = Body(ValueKind::kList); !rest.empty();) items.push_back(Take(rest));
  return items;
}

Argument Argument::Field(std::string_view name) const {
  for (auto rest = Body(ValueKind::kRecord); !rest.empty();) {
    const auto key = Take(rest).Body(ValueKind::kText);
    const Argument value = Take(rest);
    if (name == std::string_view(reinterpret_cast<const char*>(key.data()), key.size())) return value;
  }
  return {};
}

std::vector<uint32_t> Argument::Indexes(size_t limit) const {
  std::vector<uint32_t> indexes;
  for (const Argument& item : List()) indexes.push_back(item.Index(limit));
  return indexes;
}

Value::Value(ValueKind kind, const void* body, size_t length) {
  if (length > UINT32_MAX) throw std::length_error("a value is too long for a command");
  bytes_.resize(kHeadBytes + length);
  bytes_.front() = static_cast<uint8_t>(kind);
  if (length > 0) std::memcpy(bytes_.data() + kHeadBytes, body, length);
  WriteLength(bytes_);
}

void Value::Append(const Value& item) {
  bytes_.insert(bytes_.end(), item.bytes_.begin(), item.bytes_.end());
  WriteLength(bytes_);
}

Value Value::Record(std::initializer_list<std::pair<const char*, Value>> fields) {
  Value record(ValueKind::kRecord, nullptr, 0);
  for (const auto& [name, value] : fields) {
    record.Append(name);
    record.Append(value);
  }
  return record;
}

Value Value::Object(uint32_t handle, std::span<const std::string_view> methods) {
  Value object(ValueKind::kObject, nullptr, 0);
  object.Append(handle);
  for (const std::string_view method : methods) object.Append(method);
  return object;
}

}  // namespace sealring
