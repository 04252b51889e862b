#pragma once

#include <napi.h>

#include <cerrno>

#include "command_block.h"
#include "watcher.h"

// The base of the addon's classes. It owns a command block, and calls `onReady` when a descriptor is readable.
// `Self::Dispose` frees the subclass's resources. Methods that can fail return a negative errno.
template <typename Self>
class PolledObject : public Napi::ObjectWrap<Self> {
 public:
  // While watching, this object cannot be garbage-collected. Nor can the buffers that the kernel will write to, since
  // `onReady` refers to them.
  void Watch(const Napi::CallbackInfo& info) {
    const bool wanted = info[0].As<Napi::Boolean>() && watcher_;
    if (watcher_) wanted ? watcher_->Hold() : watcher_->Release();
    if (wanted != watching_) wanted ? this->Ref() : this->Unref();
    watching_ = wanted;
  }

  void Close(const Napi::CallbackInfo&) {
    static_cast<Self*>(this)->Dispose();
    if (watching_) this->Unref();
    watching_ = false;
  }

 protected:
  explicit PolledObject(const Napi::CallbackInfo& info)
      : Napi::ObjectWrap<Self>(info), context_(info.Env(), "scsi-bridge") {
    auto memory = Napi::ArrayBuffer::New(info.Env(), sizeof(CommandBlock));
    block_ = static_cast<CommandBlock*>(memory.Data());
    info.This().As<Napi::Object>().DefineProperty(Napi::PropertyDescriptor::Value("commandBlock", memory));
  }

  Napi::Value Result(int value) { return Napi::Number::New(this->Env(), value); }

  int MakeWatcher(int fd) {
    watcher_ = Watcher::Make(
        this->Env(), fd, [this] { OnReady(); }, [this] { static_cast<Self*>(this)->Dispose(); });
    return watcher_ ? 0 : -errno;
  }

  CommandBlock* block_;
  Watcher::Pointer watcher_;

 private:
  void OnReady() {
    if (!watching_) return watcher_->Stop();
    Napi::HandleScope scope(this->Env());
    try {
      Napi::Object self = this->Value();
      self.Get("onReady").As<Napi::Function>().MakeCallback(self, {}, context_);
    } catch (const Napi::Error& error) {
      // Does nothing when the cause is a worker being terminated.
      napi_fatal_exception(this->Env(), error.Value());
    }
  }

  Napi::AsyncContext context_;
  bool watching_ = false;
};

// src/transport/linux/addon.ts describes both from the JavaScript side.
Napi::Function DefineChannel(Napi::Env env);
Napi::Function DefineMappedBuffers(Napi::Env env);
