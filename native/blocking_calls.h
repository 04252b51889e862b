#pragma once

#include <napi.h>

// These calls wait for the device, so they run off the event loop. Each resolves with 0 or a negative errno.

// (fd, operation, count): one of st's MTIOCTOP operations.
Napi::Value OperateTape(const Napi::CallbackInfo& info);

// (fd): writes out a block device's dirty pages, and drops its clean ones. It needs no privilege.
Napi::Value EmptyPageCache(const Napi::CallbackInfo& info);

// (fd): has the kernel read a disk's size and partition table again.
Napi::Value RereadPartitions(const Napi::CallbackInfo& info);
