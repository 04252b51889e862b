// Descriptors of one sg node, each with its reserved buffer mapped, and the I/O thread that sends their commands.
#include <fcntl.h>

#include <cstring>
#include <map>

#include "io_thread.h"
#include "mapping.h"
#include "polled_object.h"
#include "queue.h"

namespace {

// SG_FLAG_MMAP_IO: the data is in the reserved buffer, and nothing is copied.
constexpr unsigned kMapped = 0x04;

class MappedBuffers : public PolledObject<MappedBuffers> {
 public:
  static Napi::Function Define(Napi::Env env) {
    return DefineClass(env, "MappedBuffers",
                       {
                           InstanceMethod<&MappedBuffers::Add>("add"),
                           InstanceMethod<&MappedBuffers::Remove>("remove"),
                           InstanceMethod<&MappedBuffers::Submit>("submit"),
                           InstanceMethod<&MappedBuffers::Collect>("collect"),
                           InstanceMethod("watch", &MappedBuffers::Watch),
                           InstanceMethod("close", &MappedBuffers::Close),
                       });
  }

  explicit MappedBuffers(const Napi::CallbackInfo& info) : PolledObject(info) {}
  ~MappedBuffers() override { Dispose(); }

  void Dispose() {
    watcher_.reset();
    io_thread_.reset();
    for (auto& [id, buffer] : buffers_) buffer.mapping->ReplaceWithAnonymous(false);
    buffers_.clear();
  }

 private:
  struct MappedBuffer {
    std::shared_ptr<Descriptor> device;
    std::shared_ptr<Mapping> mapping;
  };

  bool Start() {
    if (!io_thread_) io_thread_ = IoThread::Make();
    return io_thread_ && (watcher_ || MakeWatcher(io_thread_->ReadyDescriptor()) == 0);
  }

  Napi::Value Add(const Napi::CallbackInfo& info) {
    const int id = info[0].As<Napi::Number>();
    std::shared_ptr<Descriptor> device(
        new Descriptor(fcntl(info[1].As<Napi::Number>().Int32Value(), F_DUPFD_CLOEXEC, 3)));
    if (buffers_.count(id) > 0 || !IsSgNode(device->get())) return Env().Undefined();
    napi_value array_buffer = nullptr;
    auto mapping = Mapping::Make(Env(), device->get(), info[2].As<Napi::Number>(), &array_buffer);
    if (!mapping) return Env().Undefined();
    if (!Start()) {
      mapping->ReplaceWithAnonymous(false);
      return Env().Undefined();
    }
    buffers_[id] = {std::move(device), std::move(mapping)};
    return Napi::Value(Env(), array_buffer);
  }

  void Remove(const Napi::CallbackInfo& info) {
    const auto buffer = buffers_.find(info[0].As<Napi::Number>());
    if (buffer == buffers_.end()) return;
    buffer->second.mapping->ReplaceWithAnonymous(info[1].As<Napi::Boolean>());
    buffers_.erase(buffer);
    if (buffers_.empty()) Dispose();
  }

  Napi::Value Submit(const Napi::CallbackInfo&) {
    const auto buffer = buffers_.find(block_->id);
    if (buffer == buffers_.end() || !buffer->second.mapping->Holds(block_->mapped_bytes)) return Result(-EINVAL);
    auto request = std::make_unique<Request>();
    request->device = buffer->second.device;
    std::memcpy(request->cdb, block_->cdb, sizeof request->cdb);
    sg_io_hdr_t& header = request->header = block_->Header();
    header.cmdp = request->cdb;
    header.sbp = request->sense;
    header.flags |= kMapped;
    header.dxfer_len = block_->mapped_bytes;
    header.dxfer_direction = block_->writes ? SG_DXFER_TO_DEV : SG_DXFER_FROM_DEV;
    io_thread_->Send(std::move(request));
    return Result(0);
  }

  Napi::Value Collect(const Napi::CallbackInfo&) {
    const std::unique_ptr<Request> request = io_thread_ ? io_thread_->TakeFinished() : nullptr;
    if (!request) return Result(-EAGAIN);
    block_->PutReply(request->header);
    block_->send_errno = request->send_errno;
    block_->collect_errno = request->collect_errno;
    std::memcpy(block_->sense, request->sense, std::min<size_t>(request->header.sb_len_wr, sizeof request->sense));
    std::memcpy(block_->cdb, request->cdb, sizeof request->cdb);
    block_->cdb_length = request->header.cmd_len;
    return Result(request->header.pack_id);
  }

  std::map<int, MappedBuffer> buffers_;
  std::unique_ptr<IoThread> io_thread_;
};

}  // namespace

Napi::Function DefineMappedBuffers(Napi::Env env) { return MappedBuffers::Define(env); }
