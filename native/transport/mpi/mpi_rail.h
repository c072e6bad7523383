#pragma once

#include <memory>

#include "transport/rail.h"

namespace sealring {

class MpiWorld;

// Frames over MPI point-to-point. It reaches every rank, by whichever adapter MPI likes.
std::unique_ptr<Rail> MakeMpiRail(const MpiWorld& world, BufferPool& pool, RailListener& listener);

}  // namespace sealring
