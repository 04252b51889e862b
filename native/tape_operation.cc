#include "tape_operation.h"

#include <sys/ioctl.h>
#include <sys/mtio.h>

#include <cerrno>

namespace {

// Runs off the event loop, since the drive may first write out its buffer.
class TapeOperation final : public Napi::AsyncWorker {
 public:
  TapeOperation(Napi::Env env, int fd, mtop operation)
      : AsyncWorker(env), result(Napi::Promise::Deferred::New(env)), fd_(fd), operation_(operation) {}

  const Napi::Promise::Deferred result;

 private:
  void Execute() override { error_ = ioctl(fd_, MTIOCTOP, &operation_) < 0 ? errno : 0; }
  void OnOK() override { result.Resolve(Napi::Number::New(Env(), -error_)); }

  const int fd_;
  mtop operation_;
  int error_ = 0;
};

}  // namespace

Napi::Value OperateTape(const Napi::CallbackInfo& info) {
  const auto argument = [&](size_t index) { return info[index].As<Napi::Number>().Int32Value(); };
  auto* work = new TapeOperation(info.Env(), argument(0), {static_cast<short>(argument(1)), argument(2)});
  work->Queue();
  return work->result.Promise();
}
