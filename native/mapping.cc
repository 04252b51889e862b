#include "mapping.h"

#include <scsi/sg.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <cstring>

namespace {
constexpr int kAccess = PROT_READ | PROT_WRITE;
}

std::shared_ptr<Mapping> Mapping::Make(napi_env env, int fd, int bytes, napi_value* buffer) {
  // The kernel may grant less than was asked, and mmap then refuses.
  if (bytes <= 0 || ioctl(fd, SG_SET_RESERVED_SIZE, &bytes) < 0) return nullptr;
  void* address = mmap(nullptr, bytes, kAccess, MAP_SHARED, fd, 0);
  if (address == MAP_FAILED) return nullptr;
  std::shared_ptr<Mapping> mapping(new Mapping(address, bytes));
  auto* share = new std::shared_ptr<Mapping>(mapping);
  auto finalize = [](napi_env env, void*, void* hint) {
    auto* share = static_cast<std::shared_ptr<Mapping>*>(hint);
    if (!(*share)->outlives_environment_) napi_remove_env_cleanup_hook(env, OnTeardown, share->get());
    delete share;
  };
  const napi_status status = napi_create_external_arraybuffer(env, address, bytes, finalize, share, buffer);
  if (status == napi_no_external_buffers_allowed) delete share;
  if (status != napi_ok) return nullptr;
  // Cleanup hooks run in reverse order, so this one runs before Node finalizes the buffer.
  napi_add_env_cleanup_hook(env, OnTeardown, mapping.get());
  return mapping;
}

// A worker may have handed the memory to another thread, so it is never unmapped after the worker ends.
void Mapping::OnTeardown(void* mapping) { static_cast<Mapping*>(mapping)->outlives_environment_ = true; }

Mapping::~Mapping() {
  if (!outlives_environment_) munmap(address_, bytes_);
}

void Mapping::ReplaceWithAnonymous(bool keep_contents) {
  if (!is_kernel_buffer_) return;
  void* plain = mmap(nullptr, bytes_, kAccess, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (plain == MAP_FAILED) return;
  if (keep_contents) std::memcpy(plain, address_, bytes_);
  is_kernel_buffer_ = mremap(plain, bytes_, bytes_, MREMAP_MAYMOVE | MREMAP_FIXED, address_) == MAP_FAILED;
  if (is_kernel_buffer_) munmap(plain, bytes_);
}
