#pragma once

#include <node_api.h>
#include <uv.h>

#include <functional>
#include <memory>

// Polls a descriptor on Node's event loop. libuv frees handles late, so a watcher deletes itself after Close.
class Watcher {
 public:
  struct Closer {
    void operator()(Watcher* watcher) const { watcher->Close(); }
  };
  using Pointer = std::unique_ptr<Watcher, Closer>;

  // `on_teardown` runs when the environment ends (a worker is terminated) and must drop the pointer.
  // Null, with errno set, on failure.
  static Pointer Make(napi_env env, int fd, std::function<void()> on_ready, std::function<void()> on_teardown);

  // Polls, and keeps the process alive.
  void Hold();
  // Lets the process end. Polling goes on, which saves two system calls for each command.
  void Release();
  void Stop();

 private:
  Watcher() = default;
  void Close();
  uv_handle_t* handle() { return reinterpret_cast<uv_handle_t*>(&poll_); }

  uv_poll_t poll_{};
  napi_async_cleanup_hook_handle teardown_hook_ = nullptr;
  std::function<void()> on_ready_, on_teardown_;
};
