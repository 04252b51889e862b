#include <linux/bsg.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <cerrno>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "queue.h"
#include "signals.h"

namespace {

// One command, with copies of its bytes: JavaScript may free the caller's memory while the thread runs.
struct IoctlRequest {
  sg_io_hdr_t caller;
  sg_io_hdr_t own;
  std::vector<unsigned char> cdb, data, sense;
  std::shared_ptr<Descriptor> device;
  int error = 0;
};

// The state that the queue and its thread share. It outlives the queue if the thread is still inside a command.
struct Shared {
  Descriptor ready{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
  std::mutex mutex;
  // Not std::condition_variable, whose wait needs a newer libstdc++ than old_systems.cc allows.
  pthread_cond_t wake = PTHREAD_COND_INITIALIZER;
  std::unique_ptr<IoctlRequest> submitted, finished;
  bool stopping = false;
};

// A bsg node takes the same ioctl with version 4 of the header.
int SendToBsg(int fd, sg_io_hdr_t& header) {
  const bool writes = header.dxfer_direction == SG_DXFER_TO_DEV;
  sg_io_v4 bsg{};
  bsg.guard = 'Q';
  bsg.timeout = header.timeout;
  bsg.request = reinterpret_cast<uintptr_t>(header.cmdp);
  bsg.request_len = header.cmd_len;
  bsg.response = reinterpret_cast<uintptr_t>(header.sbp);
  bsg.max_response_len = header.mx_sb_len;
  (writes ? bsg.dout_xferp : bsg.din_xferp) = reinterpret_cast<uintptr_t>(header.dxferp);
  (writes ? bsg.dout_xfer_len : bsg.din_xfer_len) = header.dxfer_len;
  if (ioctl(fd, SG_IO, &bsg) < 0) return -1;
  header.status = bsg.device_status;
  header.host_status = bsg.transport_status;
  header.driver_status = bsg.driver_status;
  header.sb_len_wr = bsg.response_len;
  header.resid = writes ? bsg.dout_resid : bsg.din_resid;
  return 0;
}

void Run(std::shared_ptr<Shared> shared, bool is_bsg) {
  BlockAllSignals();

  std::unique_lock lock(shared->mutex);
  for (;;) {
    while (!shared->submitted && !shared->stopping) pthread_cond_wait(&shared->wake, shared->mutex.native_handle());
    if (shared->stopping) return;
    std::unique_ptr<IoctlRequest> request = std::move(shared->submitted);
    lock.unlock();
    const int fd = request->device->get();
    if ((is_bsg ? SendToBsg(fd, request->own) : ioctl(fd, SG_IO, &request->own)) < 0) request->error = errno;
    request->device.reset();
    lock.lock();
    shared->finished = std::move(request);
    eventfd_write(shared->ready.get(), 1);
  }
}

// Runs one command at a time.
class IoctlQueue final : public Queue {
 public:
  IoctlQueue(std::shared_ptr<Descriptor> device, std::shared_ptr<Shared> shared)
      : device_(std::move(device)), shared_(std::move(shared)) {}

  ~IoctlQueue() override {
    std::lock_guard lock(shared_->mutex);
    shared_->stopping = true;
    pthread_cond_signal(&shared_->wake);
  }

  int Submit(const sg_io_hdr_t& header) override {
    if (busy_) return EDOM;
    auto request = std::make_unique<IoctlRequest>();
    request->caller = request->own = header;
    request->device = device_;
    request->cdb.assign(header.cmdp, header.cmdp + header.cmd_len);
    request->sense.resize(header.mx_sb_len);
    // For a read too, so that the bytes which the device does not send stay the caller's where the kernel allows.
    const auto* data = static_cast<unsigned char*>(header.dxferp);
    request->data.assign(data, data + header.dxfer_len);
    // One command at a time needs no place in the queue.
    request->own.flags = 0;
    request->own.cmdp = request->cdb.data();
    request->own.sbp = request->sense.data();
    request->own.dxferp = request->data.data();

    std::lock_guard lock(shared_->mutex);
    shared_->submitted = std::move(request);
    pthread_cond_signal(&shared_->wake);
    busy_ = true;
    return 0;
  }

  int Collect(int, sg_io_hdr_t& header) override {
    std::lock_guard lock(shared_->mutex);
    std::unique_ptr<IoctlRequest> request = std::move(shared_->finished);
    if (!request) return EAGAIN;
    eventfd_t count;
    eventfd_read(shared_->ready.get(), &count);
    busy_ = false;
    // EAGAIN would read as "still running".
    if (request->error != 0) return request->error == EAGAIN ? EBUSY : request->error;
    header = request->own;
    std::copy(request->sense.begin(), request->sense.end(), request->caller.sbp);
    if (request->caller.dxfer_direction != SG_DXFER_TO_DEV) {
      std::copy(request->data.begin(), request->data.end(), static_cast<unsigned char*>(request->caller.dxferp));
    }
    return 0;
  }

  int Finished() override {
    std::lock_guard lock(shared_->mutex);
    return shared_->finished ? 1 : 0;
  }

  bool IsIdle() const override { return !busy_; }
  int ReadyDescriptor() const override { return shared_->ready.get(); }

 private:
  const std::shared_ptr<Descriptor> device_;
  const std::shared_ptr<Shared> shared_;
  bool busy_ = false;
};

}  // namespace

std::unique_ptr<Queue> MakeIoctlQueue(std::shared_ptr<Descriptor> device, bool is_bsg) {
  std::shared_ptr<Shared> shared(new Shared);
  if (shared->ready.get() < 0) return nullptr;
  try {
    // Detached, so that neither close nor exit waits for a command that takes hours.
    std::thread(Run, shared, is_bsg).detach();
  } catch (const std::system_error& failure) {
    errno = failure.code().value();
    return nullptr;
  }
  return std::make_unique<IoctlQueue>(std::move(device), std::move(shared));
}
