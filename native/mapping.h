#pragma once

#include <node_api.h>

#include <cstddef>
#include <memory>

// An sg descriptor's reserved buffer, mapped into JavaScript as an ArrayBuffer. Its addresses stay valid for as long as
// a view can exist.
class Mapping {
 public:
  // Null if the kernel or the runtime refuses.
  static std::shared_ptr<Mapping> Make(napi_env env, int fd, int bytes, napi_value* buffer);
  ~Mapping();

  bool Holds(size_t bytes) const { return is_kernel_buffer_ && bytes <= bytes_; }

  // Replaces the kernel's buffer with anonymous memory at the same addresses, so that a view which JavaScript still
  // holds stays valid and does not keep the device open.
  void ReplaceWithAnonymous(bool keep_contents);

 private:
  Mapping(void* address, size_t bytes) : address_(address), bytes_(bytes) {}
  static void OnTeardown(void* mapping);

  void* const address_;
  const size_t bytes_;
  bool is_kernel_buffer_ = true;
  bool outlives_environment_ = false;
};
