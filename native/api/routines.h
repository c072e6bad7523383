#pragma once

#include "engine/call.h"

struct sealring_routine {
  sealring::Routine run;
};
