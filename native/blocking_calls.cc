#include "blocking_calls.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/mtio.h>
#include <unistd.h>

#include <cerrno>
#include <functional>

namespace {

class CallWorker final : public Napi::AsyncWorker {
 public:
  static Napi::Value Run(Napi::Env env, std::function<int()> call) {
    auto* worker = new CallWorker(env, std::move(call));
    worker->Queue();
    return worker->result_.Promise();
  }

 private:
  CallWorker(Napi::Env env, std::function<int()> call)
      : AsyncWorker(env), result_(Napi::Promise::Deferred::New(env)), call_(std::move(call)) {}

  void Execute() override { error_ = call_() < 0 ? errno : 0; }
  void OnOK() override { result_.Resolve(Napi::Number::New(Env(), -error_)); }

  const Napi::Promise::Deferred result_;
  const std::function<int()> call_;
  int error_ = 0;
};

int Argument(const Napi::CallbackInfo& info, size_t index) { return info[index].As<Napi::Number>().Int32Value(); }

}  // namespace

Napi::Value OperateTape(const Napi::CallbackInfo& info) {
  const int fd = Argument(info, 0);
  const mtop operation{static_cast<short>(Argument(info, 1)), Argument(info, 2)};
  return CallWorker::Run(info.Env(), [=] { return ioctl(fd, MTIOCTOP, &operation); });
}

Napi::Value EmptyPageCache(const Napi::CallbackInfo& info) {
  const int fd = Argument(info, 0);
  return CallWorker::Run(info.Env(), [=] {
    // Unlike fsync, this sends nothing to a disk of which no page is dirty.
    constexpr unsigned kWriteAndWait = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
    if (sync_file_range(fd, 0, 0, kWriteAndWait) < 0 && fsync(fd) < 0) return -1;
    errno = posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return errno == 0 ? 0 : -1;
  });
}

Napi::Value RereadPartitions(const Napi::CallbackInfo& info) {
  const int fd = Argument(info, 0);
  return CallWorker::Run(info.Env(), [=] { return ioctl(fd, BLKRRPART); });
}
