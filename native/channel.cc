// One open descriptor of a device, and the commands in flight on it.
#include <fcntl.h>
#include <linux/fs.h>
#include <poll.h>
#include <sys/ioctl.h>

#include <optional>

#include "polled_object.h"
#include "queue.h"
#include "reserve.h"

namespace {

int DirectionOf(unsigned length, bool writes) {
  if (length == 0) return SG_DXFER_NONE;
  return writes ? SG_DXFER_TO_DEV : SG_DXFER_FROM_DEV;
}

class Channel : public PolledObject<Channel> {
 public:
  static Napi::Function Define(Napi::Env env) {
    return DefineClass(env, "Channel",
                       {
                           InstanceMethod<&Channel::Open>("open"),
                           InstanceMethod<&Channel::Start>("start"),
                           InstanceMethod<&Channel::TransferLimit>("transferLimit"),
                           InstanceMethod<&Channel::ScatterEntries>("scatterEntries"),
                           InstanceMethod<&Channel::DescriptorNumber>("descriptor"),
                           InstanceMethod<&Channel::Submit>("submit"),
                           InstanceMethod<&Channel::SubmitAndCollect>("submitAndCollect"),
                           InstanceMethod<&Channel::Collect>("collect"),
                           InstanceMethod<&Channel::Finished>("finished"),
                           InstanceMethod<&Channel::Unplugged>("unplugged"),
                           InstanceMethod("watch", &Channel::Watch),
                           InstanceMethod("close", &Channel::Close),
                       });
  }

  explicit Channel(const Napi::CallbackInfo& info) : PolledObject(info) {}
  ~Channel() override { Dispose(); }

  // Commands still running finish in the kernel, which then discards their data.
  void Dispose() {
    watcher_.reset();
    queue_.reset();
    reserve_.reset();
    device_.reset();
  }

 private:
  Napi::Value Open(const Napi::CallbackInfo& info) {
    const int fd = fcntl(info[0].As<Napi::Number>().Int32Value(), F_DUPFD_CLOEXEC, 3);
    if (fd < 0) return Result(-errno);
    device_.reset(new Descriptor(fd));
    is_bsg_ = info[1].ToBoolean();
    if (IsSgNode(fd)) reserve_.emplace(fd);
    return Result(0);
  }

  Napi::Value Start(const Napi::CallbackInfo& info) {
    if (!device_) return Result(-EBADF);
    watcher_.reset();
    const bool threaded = info[0].As<Napi::Boolean>();
    queue_ = threaded ? MakeIoctlQueue(device_, is_bsg_) : MakeSgQueue(device_);
    if (!queue_) return Result(-errno);
    return Result(MakeWatcher(queue_->ReadyDescriptor()));
  }

  Napi::Value TransferLimit(const Napi::CallbackInfo&) {
    if (!device_) return Result(-EBADF);
    // sg answers in bytes, block nodes in sectors.
    int bytes = 0;
    unsigned short sectors = 0;
    if (IsSgNode(device_->get())) return Result(ioctl(device_->get(), BLKSECTGET, &bytes) < 0 ? -errno : bytes);
    return Result(ioctl(device_->get(), BLKSECTGET, &sectors) < 0 ? -errno : sectors * 512);
  }

  Napi::Value ScatterEntries(const Napi::CallbackInfo&) {
    int entries = 0;
    if (!device_) return Result(-EBADF);
    return Result(ioctl(device_->get(), SG_GET_SG_TABLESIZE, &entries) < 0 ? -errno : entries);
  }

  Napi::Value DescriptorNumber(const Napi::CallbackInfo&) { return Result(device_ ? device_->get() : -EBADF); }

  Napi::Value Submit(const Napi::CallbackInfo& info) { return Result(Send(info)); }

  Napi::Value SubmitAndCollect(const Napi::CallbackInfo& info) {
    if (const int refusal = Send(info)) return Result(refusal);
    const int id = Receive(kAnyCommand);
    block_->collect_errno = std::max(0, -id);
    return Result(std::max(0, id));
  }

  Napi::Value Collect(const Napi::CallbackInfo& info) {
    return Result(Receive(info.Length() > 0 ? info[0].As<Napi::Number>().Int32Value() : kAnyCommand));
  }

  int Send(const Napi::CallbackInfo& info) {
    if (!watcher_) return -EBADF;
    sg_io_hdr_t header = block_->Header();
    if (info.Length() > 0) {
      auto data = info[0].As<Napi::Uint8Array>();
      if (data.ByteLength() > INT32_MAX) return -EINVAL;
      header.dxferp = data.Data();
      header.dxfer_len = data.ByteLength();
    }
    header.dxfer_direction = DirectionOf(header.dxfer_len, block_->writes);
    if (reserve_ && !reserve_->Prepare(header, queue_->IsIdle())) return -ESTALE;
    return -Noted(queue_->Submit(header));
  }

  int Receive(int wanted) {
    if (!queue_) return -EBADF;
    sg_io_hdr_t header;
    if (int failure = queue_->Collect(wanted, header)) return -Noted(failure);
    block_->PutReply(header);
    return header.pack_id;
  }

  int Noted(int failure) {
    if (failure == ENOMEM && reserve_) reserve_->ForgetRefusals();
    return failure;
  }

  Napi::Value Finished(const Napi::CallbackInfo&) { return Result(queue_ ? queue_->Finished() : 0); }

  Napi::Value Unplugged(const Napi::CallbackInfo&) {
    pollfd probe{queue_ ? queue_->ReadyDescriptor() : -1, 0, 0};
    return Napi::Boolean::New(Env(), poll(&probe, 1, 0) > 0);
  }

  std::shared_ptr<Descriptor> device_;
  bool is_bsg_ = false;
  std::unique_ptr<Queue> queue_;
  // Only an sg node has one.
  std::optional<Reserve> reserve_;
};

}  // namespace

Napi::Function DefineChannel(Napi::Env env) { return Channel::Define(env); }
