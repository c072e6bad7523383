#pragma once

#include <memory>

#include "transport/rail.h"

namespace sealring {

struct UcxDevice {
  std::string name;  // `eth0` or `mlx5_0:1`
  bool rdma = false;
};

// Empty in a build without UCX.
std::string UcxVersion();

// Frames as UCX active messages, through one context that is tied to one device.
std::unique_ptr<Rail> MakeUcxRail(const UcxDevice& device, int rank, int size, BufferPool& pool,
                                  RailListener& listener);

}  // namespace sealring
