#include "watcher.h"

#include <cerrno>

Watcher::Pointer Watcher::Make(napi_env env, int fd, std::function<void()> on_ready,
                               std::function<void()> on_teardown) {
  uv_loop_t* loop = nullptr;
  napi_get_uv_event_loop(env, &loop);
  std::unique_ptr<Watcher> watcher(new Watcher);
  if (int failure = uv_poll_init(loop, &watcher->poll_, fd)) {
    errno = -failure;
    return nullptr;
  }
  watcher->poll_.data = watcher.get();
  watcher->on_ready_ = std::move(on_ready);
  watcher->on_teardown_ = std::move(on_teardown);
  auto tear_down = [](napi_async_cleanup_hook_handle, void* data) {
    auto* self = static_cast<Watcher*>(data);
    if (!uv_is_closing(self->handle())) self->on_teardown_();
  };
  napi_add_async_cleanup_hook(env, tear_down, watcher.get(), &watcher->teardown_hook_);
  return Pointer(watcher.release());
}

void Watcher::Hold() {
  uv_ref(handle());
  if (uv_is_active(handle())) return;
  uv_poll_start(&poll_, UV_READABLE, [](uv_poll_t* poll, int, int) { static_cast<Watcher*>(poll->data)->on_ready_(); });
}

void Watcher::Release() { uv_unref(handle()); }

void Watcher::Stop() { uv_poll_stop(&poll_); }

void Watcher::Close() {
  uv_close(handle(), [](uv_handle_t* closed) {
    std::unique_ptr<Watcher> self(static_cast<Watcher*>(closed->data));
    napi_remove_async_cleanup_hook(self->teardown_hook_);
  });
}
