// The UCX plug-in: frames as active messages, through one context that is tied to one device.
//
// What this file relies on, from ucp.h and ucp_def.h:
// - A worker in UCS_THREAD_MODE_SERIALIZED may be used by any thread, one at a time.
// - Pendings advance, and callbacks run, only inside calls on the worker, chiefly ucp_worker_progress.
// - A non-blocking call returns null (done), an error, or a request that we free once it is complete. Its buffer is
//   UCX's until then.
// - An active message's handler runs inside ucp_worker_progress, and must not call that. It may start transfers.
// - With UCP_AM_FLAG_WHOLE_MSG the handler gets the whole message, to read until it returns, or else a rendezvous to
//   fetch. Returning UCS_OK without fetching drops a rendezvous.
// - Messages may arrive in any order, and a header must last as long as its message's buffer.
// - With UCP_ERR_HANDLING_MODE_PEER every send completes even if the peer dies, and an endpoint may be closed by force.
// - Destroying a worker cancels what is pending, and destroys the endpoints that are left.
#include <ucp/api/ucp.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <map>
#include <utility>

#include "clock.h"
#include "transport/plugin_side.h"

namespace sealring {
namespace {

struct UcxDevice {
  std::string name;  // `eth0` or `mlx5_0:1`
  bool rdma = false;
};

void Check(ucs_status_t status, const std::string& doing) {
  if (status != UCS_OK) throw Failure(Code::kConfig, "UCX could not " + doing + ": " + ucs_status_string(status));
}

// Other settings come from the environment, where src/backend/transport/ucx/settings.ts puts them.
auto MakeContext(const UcxDevice& device) {
  ucp_config_t* read = nullptr;
  Check(ucp_config_read(nullptr, nullptr, &read), "read its settings");
  const std::unique_ptr<ucp_config_t, decltype(&ucp_config_release)> config(read, ucp_config_release);
  Check(ucp_config_modify(read, "NET_DEVICES", device.name.c_str()), "select " + device.name);
  if (!std::getenv("UCX_TLS")) Check(ucp_config_modify(read, "TLS", device.rdma ? "ib" : "tcp"), "select a transport");
  ucp_params_t params{};
  params.field_mask = UCP_PARAM_FIELD_FEATURES;
  params.features = UCP_FEATURE_AM;
  ucp_context_h context = nullptr;
  Check(ucp_init(&params, read, &context), "open " + device.name);
  return std::unique_ptr<ucp_context, decltype(&ucp_cleanup)>(context, ucp_cleanup);
}

auto MakeWorker(ucp_context_h context) {
  ucp_worker_params_t params{};
  params.field_mask = UCP_WORKER_PARAM_FIELD_THREAD_MODE;
  params.thread_mode = UCS_THREAD_MODE_SERIALIZED;
  ucp_worker_h worker = nullptr;
  Check(ucp_worker_create(context, &params, &worker), "make a worker");
  return std::unique_ptr<ucp_worker, decltype(&ucp_worker_destroy)>(worker, ucp_worker_destroy);
}

// Naming the slab that a buffer lies in spares UCX from registering it afresh.
ucp_request_param_t ParametersFor(const Loan& loan) {
  ucp_request_param_t params{};
#if UCP_API_VERSION >= UCP_VERSION(1, 13)
  params.memh = static_cast<ucp_mem_h>(loan.slab);
  if (params.memh) params.op_attr_mask = UCP_OP_ATTR_FIELD_MEMH;
#else
  static_cast<void>(loan);
#endif
  return params;
}

class UcxRail final : public PluggedRail {
 public:
  UcxRail(const UcxDevice& device, int rank, int size)
      : name_(device.name),
        rank_(rank),
        depth_(device.rdma ? 4 : 1),
        peers_(size),
        context_(MakeContext(device)),
        worker_(MakeWorker(context_.get())) {
    ucp_am_handler_param_t handler{};
    handler.field_mask = UCP_AM_HANDLER_PARAM_FIELD_ID | UCP_AM_HANDLER_PARAM_FIELD_FLAGS |
                         UCP_AM_HANDLER_PARAM_FIELD_CB | UCP_AM_HANDLER_PARAM_FIELD_ARG;
    handler.id = kMessageId;
    handler.flags = UCP_AM_FLAG_WHOLE_MSG;
    handler.cb = OnArrival;
    handler.arg = this;
    Check(ucp_worker_set_am_recv_handler(worker_.get(), &handler), "receive on " + name_);
  }

  ~UcxRail() override {
    closing_ = true;
    const double deadline = Now() + kClosingSeconds;
    for (Peer& peer : peers_) Disconnect(peer, deadline);
    for (const auto* transfers : {&fetches_, &sends_}) {
      for (const Pending& each : *transfers) Finish(each.request, peers_[each.rank].has_connected ? deadline : 0);
    }
    worker_.reset();
    for (ucp_mem_h memory : registered_) ucp_mem_unmap(context_.get(), memory);
  }

  void Send(int rank, Loan* loan) override {
    Peer& peer = peers_[rank];
    if (peer.endpoint == nullptr) Connect(peer);
    const ucp_request_param_t params = ParametersFor(*loan);
    if (free_headers_.empty()) free_headers_.push_back(&headers_.emplace_back());
    Header* header = free_headers_.back();
    *header = {rank_, peer.sent++};
    void* request = peer.failure != UCS_OK ? nullptr
                                           : ucp_am_send_nbx(peer.endpoint, kMessageId, header, sizeof *header,
                                                             loan->data, loan->bytes, &params);
    if (UCS_PTR_IS_ERR(request)) Fail(peer, UCS_PTR_STATUS(request));
    peer.has_connected |= request == nullptr && peer.failure == UCS_OK;
    if (!UCS_PTR_IS_PTR(request)) return core_.release(core_.core, loan);
    peer.unsent++;
    free_headers_.pop_back();
    sends_.push_back({.request = request, .rank = rank, .loan = loan, .header = header});
  }

  bool Poll() override {
    bool moved = ucp_worker_progress(worker_.get()) != 0;
    moved |= std::erase_if(fetches_, [&](Pending& fetch) { return IsFetched(fetch); }) > 0;
    moved |= std::erase_if(sends_, [&](const Pending& send) { return IsSent(send); }) > 0;
    for (const int rank : std::exchange(failed_, {})) {
      core_.report_lost(core_.core, rank, ucs_status_string(peers_[rank].failure));
    }
    return moved;
  }

  bool IsBackedUp(int rank) override { return peers_[rank].unsent >= depth_; }

  std::vector<uint8_t> Address() const {
    ucp_address_t* address = nullptr;
    size_t length = 0;
    Check(ucp_worker_get_address(worker_.get(), &address, &length), "find its address");
    const auto* bytes = reinterpret_cast<const uint8_t*>(address);
    std::vector<uint8_t> copy(bytes, bytes + length);
    ucp_worker_release_address(worker_.get(), address);
    return copy;
  }

  void SetPeerAddress(int rank, std::span<const uint8_t> address) override {
    Peer& peer = peers_[rank];
    Disconnect(peer, Now() + kClosingSeconds);
    peer.address.assign(address.begin(), address.end());
  }

  void* Register(std::span<uint8_t> pages) override {
    ucp_mem_map_params_t params{};
    params.field_mask = UCP_MEM_MAP_PARAM_FIELD_ADDRESS | UCP_MEM_MAP_PARAM_FIELD_LENGTH;
    params.address = pages.data();
    params.length = pages.size();
    ucp_mem_h memory = nullptr;
    Check(ucp_mem_map(context_.get(), &params, &memory), "register memory with " + name_);
    registered_.push_back(memory);
    return memory;
  }

 private:
  static constexpr unsigned kMessageId = 0;
  static constexpr double kClosingSeconds = 1;

  struct Header {
    int from = -1;
    uint32_t number = 0;  // Counts the messages to one peer, as the core needs them in order.
  };
  struct Peer {
    std::vector<uint8_t> address;
    ucp_ep_h endpoint = nullptr;
    ucs_status_t failure = UCS_OK;
    bool has_connected = false;  // A send has completed.
    int unsent = 0;
    uint32_t sent = 0, delivered = 0;
    std::map<uint32_t, Loan*> early;
  };
  struct Pending {
    void* request;
    int rank;
    Loan* loan;
    Header* header = nullptr;  // Of a send.
    uint32_t number = 0;       // Of a fetch.
  };

  void Connect(Peer& peer) {
    if (peer.address.empty()) return Fail(peer, UCS_ERR_UNREACHABLE);
    ucp_ep_params_t params{};
    params.field_mask =
        UCP_EP_PARAM_FIELD_REMOTE_ADDRESS | UCP_EP_PARAM_FIELD_ERR_HANDLING_MODE | UCP_EP_PARAM_FIELD_ERR_HANDLER;
    params.address = reinterpret_cast<const ucp_address_t*>(peer.address.data());
    params.err_mode = UCP_ERR_HANDLING_MODE_PEER;
    params.err_handler = {OnEndpointError, this};
    const ucs_status_t status = ucp_ep_create(worker_.get(), &params, &peer.endpoint);
    if (status != UCS_OK) Fail(peer, status);
  }

  // UCX 1.13 aborts if an RDMA endpoint is closed while it still connects, so such a one is left to end with the
  // worker.
  void Disconnect(Peer& peer, double deadline) {
    const ucp_ep_h endpoint = std::exchange(peer.endpoint, nullptr);
    if (endpoint == nullptr || !peer.has_connected) return;
    ucp_request_param_t params{};
    params.op_attr_mask = UCP_OP_ATTR_FIELD_FLAGS;
    params.flags = UCP_EP_CLOSE_FLAG_FORCE;
    Finish(ucp_ep_close_nbx(endpoint, &params), deadline);
  }

  // Only notes the failure: nothing may be thrown through UCX's frames.
  static void OnEndpointError(void* self, ucp_ep_h endpoint, ucs_status_t status) {
    auto& rail = *static_cast<UcxRail*>(self);
    for (Peer& peer : rail.peers_) {
      if (peer.endpoint == endpoint) rail.Fail(peer, status);
    }
  }

  void Fail(Peer& peer, ucs_status_t status) {
    if (peer.failure != UCS_OK) return;
    peer.failure = status;
    failed_.push_back(static_cast<int>(&peer - peers_.data()));
  }

  static ucs_status_t OnArrival(void* self, const void* header, size_t header_bytes, void* data, size_t bytes,
                                const ucp_am_recv_param_t* params) {
    auto& rail = *static_cast<UcxRail*>(self);
    Header said;
    if (header_bytes == sizeof said) std::memcpy(&said, header, sizeof said);
    if (!rail.closing_) rail.Receive(said, data, bytes, params->recv_attr & UCP_AM_RECV_ATTR_FLAG_RNDV);
    return UCS_OK;
  }

  void Receive(Header header, void* data, size_t bytes, bool rendezvous) {
    const auto [from, number] = header;
    if (static_cast<size_t>(from) >= peers_.size() || bytes == 0 || bytes > core_.largest_message) {
      return core_.report_garbage(core_.core, from);
    }
    if (!rendezvous && number == peers_[from].delivered) {
      core_.show(core_.core, from, static_cast<const uint8_t*>(data), bytes);
      return DeliverFollowers(from);
    }
    Loan* loan = core_.take(core_.core, bytes);
    if (!loan) return;
    if (!rendezvous) {
      std::memcpy(loan->data, data, bytes);
      return DeliverInOrder(from, number, loan);
    }
    ucp_request_param_t params = ParametersFor(*loan);
    params.op_attr_mask |= UCP_OP_ATTR_FLAG_NO_IMM_CMPL;
    void* request = ucp_am_recv_data_nbx(worker_.get(), data, loan->data, bytes, &params);
    if (UCS_PTR_IS_PTR(request))
      return fetches_.push_back({.request = request, .rank = from, .loan = loan, .number = number});
    core_.release(core_.core, loan);
    Fail(peers_[from], UCS_PTR_STATUS(request));
  }

  void DeliverInOrder(int from, uint32_t number, Loan* loan) {
    Peer& peer = peers_[from];
    if (number == peer.delivered) {
      core_.deliver(core_.core, from, loan, loan->bytes);
      return DeliverFollowers(from);
    }
    if (static_cast<int32_t>(number - peer.delivered) > 0 && peer.early.emplace(number, loan).second) return;
    core_.release(core_.core, loan);
    core_.report_garbage(core_.core, from);
  }

  // After a delivery: delivers the messages that had overtaken it.
  void DeliverFollowers(int from) {
    Peer& peer = peers_[from];
    while (const auto next = peer.early.extract(++peer.delivered)) {
      core_.deliver(core_.core, from, next.mapped(), next.mapped()->bytes);
    }
  }

  // Frees the request of a transfer that has ended, and gives its status.
  ucs_status_t Reap(const Pending& transfer) {
    const ucs_status_t status = ucp_request_check_status(transfer.request);
    if (status == UCS_INPROGRESS) return status;
    ucp_request_free(transfer.request);
    if (status != UCS_OK) Fail(peers_[transfer.rank], status);
    return status;
  }

  bool IsFetched(Pending& fetch) {
    const ucs_status_t status = Reap(fetch);
    if (status == UCS_OK) {
      DeliverInOrder(fetch.rank, fetch.number, fetch.loan);
    } else if (status != UCS_INPROGRESS) {
      core_.release(core_.core, fetch.loan);
    }
    return status != UCS_INPROGRESS;
  }

  bool IsSent(const Pending& send) {
    const ucs_status_t status = Reap(send);
    if (status == UCS_INPROGRESS) return false;
    peers_[send.rank].has_connected |= status == UCS_OK;
    peers_[send.rank].unsent--;
    free_headers_.push_back(send.header);
    core_.release(core_.core, send.loan);
    return true;
  }

  void Finish(void* request, double deadline) {
    if (!UCS_PTR_IS_PTR(request)) return;
    while (ucp_request_check_status(request) == UCS_INPROGRESS && Now() < deadline) ucp_worker_progress(worker_.get());
    ucp_request_free(request);
  }

  const std::string name_;
  const int rank_, depth_;
  std::vector<Peer> peers_;
  std::vector<Pending> fetches_, sends_;
  std::deque<Header> headers_;
  std::vector<Header*> free_headers_;
  bool closing_ = false;
  std::vector<int> failed_;
  std::vector<ucp_mem_h> registered_;
  std::unique_ptr<ucp_context, decltype(&ucp_cleanup)> context_;
  std::unique_ptr<ucp_worker, decltype(&ucp_worker_destroy)> worker_;
};

// The commands that src/backend/transport/ucx/plugin.ts describes.
class UcxCommands final : public PluginTable {
 public:
  const Methods& methods() const override {
    static const auto& kMethods =
        *new Methods{{"makeRail", Invoke<&UcxCommands::MakeRail>}, {"version", Invoke<&UcxCommands::Version>}};
    return kMethods;
  }

 private:
  // From (device, rdma, rank, size).
  Value MakeRail(const Arguments& arguments) {
    auto rail = std::make_unique<UcxRail>(UcxDevice{arguments[0].Text(), arguments[1].Flag()},
                                          arguments[2].Index(INT32_MAX), arguments[3].Index(INT32_MAX));
    const std::vector<uint8_t> address = rail->Address();
    return Value::Record({{"address", Value::Bytes(address)}, {"rail", Offer(std::move(rail))}});
  }

  const char* Version(const Arguments&) { return ucp_get_version_string(); }
};

}  // namespace
}  // namespace sealring

extern "C" [[gnu::visibility("default")]] const sealring::Plugin* sealring_plugin() {
  return sealring::PluginTable::Entry<sealring::UcxCommands>();
}
