#pragma once

#include "commands/objects.h"

namespace sealring {

class EngineObject;

// The objects of one TypeScript program, with the commands that make them. src/backend/core/core.ts describes those.
class Core : public ObjectTable {
 public:
  Core();
  const Methods& methods() const override;

 protected:
  virtual void OnEngineMade(const std::shared_ptr<EngineObject>&) {}

 private:
  Value Facts(const Arguments&);
  Value MakeEngine(const Arguments& arguments);
  Value Listen(const Arguments& arguments);
  Value MakeSockets(const Arguments& arguments);
  Value LoadPlugin(const Arguments& arguments);
  void SetVariable(const Arguments& arguments);
  void EndProcessOne(const Arguments&);
  void Write(const Arguments& arguments);
  void ChooseIpsecMb(const Arguments& arguments);
  Value Diagnose(const Arguments& arguments);
  // From (cipher, library, whether to open, bytes, seconds) to bytes per second, on one core under a throw-away key.
  double MeasureCipher(const Arguments& arguments);
};

}  // namespace sealring

struct sealring_core final : sealring::Core {};
