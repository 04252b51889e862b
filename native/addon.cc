#include <unistd.h>

#include "polled_object.h"
#include "tape_operation.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  exports.Set("Channel", DefineChannel(env));
  exports.Set("MappedBuffers", DefineMappedBuffers(env));
  exports.Set("operateTape", Napi::Function::New<OperateTape>(env));
  exports.Set("pageSize", getpagesize());
  return exports;
}

}  // namespace

NODE_API_MODULE(scsi_bridge, Init)
