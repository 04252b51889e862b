#include <unistd.h>

#include "blocking_calls.h"
#include "polled_object.h"

namespace {

// Rises whenever src/transport/linux/addon.ts, which has the same number, needs a newer build.
constexpr int kRevision = 1;

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Channel", DefineChannel(env));
  exports.Set("MappedBuffers", DefineMappedBuffers(env));
  exports.Set("operateTape", Napi::Function::New<OperateTape>(env));
  exports.Set("emptyPageCache", Napi::Function::New<EmptyPageCache>(env));
  exports.Set("rereadPartitions", Napi::Function::New<RereadPartitions>(env));
  exports.Set("revision", kRevision);
  exports.Set("pageSize", getpagesize());
  return exports;
}

}  // namespace

NODE_API_MODULE(scsi_bridge, Init)
