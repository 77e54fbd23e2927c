// A stand-in for libcuda, beneath NVIDIA's own bindings and with the prototypes of NVIDIA's cuda.h.
//
// It holds each launch against the cubin that NVRTC made, and against the rules for contexts and streams. It then runs
// the same source, as `fibers.cpp` has it on the CPU.
#include <cuda.h>
#include <dlfcn.h>
#include <elf.h>

#include <cstring>
#include <list>
#include <map>
#include <string>
#include <vector>

constexpr int DEVICES = 2, SHARED_BYTES_UNASKED = 48 * 1024;

// `emulated_cuda.py` reads and writes these.
extern "C" {
struct Controls {
  long launches, failing_launch;  // the second is counted from 1, and 0 for none
  int failure, is_lost;           // its error; and whether a kernel has faulted, after which every call fails
  int major, minor, multiprocessors, most_shared_bytes;
  CUstream streams[DEVICES];  // torch's current ones
} controls;
}

typedef bool (*RunGrid)(const void* argument, size_t bytes, unsigned blocks, unsigned threads, size_t shared_bytes);

struct CUctx_st {
  CUdevice device;
};
struct CUfunc_st {
  CUcontext context;
  RunGrid run;
  unsigned argument_bytes, most_threads, most_shared_bytes;
};
struct CUmod_st {
  CUcontext context;
  std::string cubin;
  RunGrid run;
};

static CUctx_st primary_contexts[DEVICES] = {{0}, {1}};
static thread_local std::vector<CUcontext> contexts;
static std::list<std::pair<std::string, RunGrid>> expected;
static bool is_initialised;

// Before a cubin is loaded: the library that was built from its source.
extern "C" bool expect_cubin(const char* cubin, size_t bytes, const char* library) {
  void* handle = dlopen(library, RTLD_NOW);
  if (handle) expected.emplace_front(std::string(cubin, bytes), (RunGrid)dlsym(handle, "run_grid"));
  return handle;
}

extern "C" size_t pushed_contexts() { return contexts.size(); }

#define REQUIRE(condition, error) \
  if (!(condition)) return error
#define REQUIRE_DEVICE(device)                         \
  REQUIRE(is_initialised, CUDA_ERROR_NOT_INITIALIZED); \
  REQUIRE(0 <= device && device < DEVICES, CUDA_ERROR_INVALID_DEVICE)
#define REQUIRE_CONTEXT                                   \
  REQUIRE(!contexts.empty(), CUDA_ERROR_INVALID_CONTEXT); \
  REQUIRE(!controls.is_lost, CUresult(controls.failure))

CUresult cuInit(unsigned flags) {
  REQUIRE(!flags, CUDA_ERROR_INVALID_VALUE);
  is_initialised = true;
  return CUDA_SUCCESS;
}

CUresult cuDriverGetVersion(int* version) {
  *version = CUDA_VERSION;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice* device, int ordinal) {
  REQUIRE_DEVICE(ordinal);
  *device = ordinal;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice device) {
  REQUIRE_DEVICE(device);
  const std::map<CUdevice_attribute, int> values = {
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, controls.major},
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, controls.minor},
      {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, controls.multiprocessors},
      {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN, controls.most_shared_bytes},
      {CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, 2},
  };
  REQUIRE(values.count(attribute), CUDA_ERROR_INVALID_VALUE);
  *value = values.at(attribute);
  return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice device) {
  REQUIRE_DEVICE(device);
  *context = primary_contexts + device;
  return CUDA_SUCCESS;
}

CUresult cuCtxPushCurrent(CUcontext context) {
  REQUIRE(context >= primary_contexts && context < primary_contexts + DEVICES, CUDA_ERROR_INVALID_CONTEXT);
  contexts.push_back(context);
  return CUDA_SUCCESS;
}

CUresult cuCtxPopCurrent(CUcontext* context) {
  REQUIRE(!contexts.empty(), CUDA_ERROR_INVALID_CONTEXT);
  if (context) *context = contexts.back();
  contexts.pop_back();
  return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule* module, const void* image) {
  REQUIRE_CONTEXT;
  const auto* header = (const Elf64_Ehdr*)image;
  REQUIRE(!memcmp(image, ELFMAG, SELFMAG) && header->e_machine == EM_CUDA, CUDA_ERROR_INVALID_IMAGE);
  const auto& [cubin, run] = expected.front();
  REQUIRE(!memcmp(image, cubin.data(), sizeof *header), CUDA_ERROR_INVALID_IMAGE);
  *module = new CUmod_st{contexts.back(), cubin, run};
  return CUDA_SUCCESS;
}

// A kernel's attributes are in the section .nv.info.NAME. A record is a format, a tag, 16 bits, and perhaps a payload.
CUresult cuModuleGetFunction(CUfunction* function, CUmodule module, const char* name) {
  REQUIRE_CONTEXT;
  constexpr int HAS_PAYLOAD = 4, MAX_THREADS = 0x05, PARAMETER_BYTES = 0x19;
  const auto* image = (const unsigned char*)module->cubin.data();
  const auto* header = (const Elf64_Ehdr*)image;
  const auto* sections = (const Elf64_Shdr*)(image + header->e_shoff);
  for (const auto* section = sections; section < sections + header->e_shnum; section++) {
    const char* title = (const char*)image + sections[header->e_shstrndx].sh_offset + section->sh_name;
    if (title != ".nv.info." + std::string(name)) continue;
    *function = new CUfunc_st{module->context, module->run, 0, 0, SHARED_BYTES_UNASKED};
    for (const auto *at = image + section->sh_offset, *end = at + section->sh_size; at < end;) {
      const unsigned value = at[2] | at[3] << 8;
      if (at[1] == PARAMETER_BYTES) (*function)->argument_bytes = value;
      if (at[1] == MAX_THREADS) memcpy(&(*function)->most_threads, at + 4, 4);
      at += 4 + (at[0] == HAS_PAYLOAD ? value : 0);
    }
    return CUDA_SUCCESS;
  }
  return CUDA_ERROR_NOT_FOUND;
}

CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute attribute, int value) {
  REQUIRE_CONTEXT;
  REQUIRE(attribute == CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, CUDA_ERROR_INVALID_VALUE);
  REQUIRE(value <= controls.most_shared_bytes, CUDA_ERROR_INVALID_VALUE);
  function->most_shared_bytes = value;
  return CUDA_SUCCESS;
}

// A real driver takes any stream. But work in another than torch's would race with torch's own.
static bool is_torch_s(CUstream stream) {
  const CUstream current = controls.streams[contexts.back()->device];
  return stream == (current ? current : CU_STREAM_LEGACY);
}

CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned grid_y, unsigned grid_z, unsigned threads,
                        unsigned block_y, unsigned block_z, unsigned shared_bytes, CUstream stream, void** parameters,
                        void** extra) {
  REQUIRE_CONTEXT;
  REQUIRE(function->context == contexts.back() && is_torch_s(stream), CUDA_ERROR_INVALID_HANDLE);
  REQUIRE(!parameters && extra && extra[0] == CU_LAUNCH_PARAM_BUFFER_POINTER &&
              extra[2] == CU_LAUNCH_PARAM_BUFFER_SIZE && extra[4] == CU_LAUNCH_PARAM_END,
          CUDA_ERROR_INVALID_VALUE);
  REQUIRE(blocks && threads && threads <= function->most_threads && grid_y * grid_z * block_y * block_z == 1 &&
              shared_bytes <= function->most_shared_bytes,
          CUDA_ERROR_INVALID_VALUE);
  const size_t bytes = *(size_t*)extra[3];
  REQUIRE(bytes == function->argument_bytes, CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES);
  if (++controls.launches == controls.failing_launch) {
    // A fault inside a kernel is reported by the calls after its launch.
    controls.is_lost = controls.failure == CUDA_ERROR_ILLEGAL_ADDRESS;
    return controls.is_lost ? CUDA_SUCCESS : CUresult(controls.failure);
  }
  return function->run(extra[1], bytes, blocks, threads, shared_bytes) ? CUDA_SUCCESS : CUDA_ERROR_LAUNCH_FAILED;
}

CUresult cuStreamSynchronize(CUstream stream) {
  REQUIRE_CONTEXT;
  REQUIRE(is_torch_s(stream), CUDA_ERROR_INVALID_HANDLE);
  return CUDA_SUCCESS;
}

// NVRTC asks any driver that is loaded for its cache of compiled code.
CUresult cuGetExportTable(const void**, const CUuuid*) { return CUDA_ERROR_NOT_SUPPORTED; }

// The bindings find every function through this one.
CUresult cuGetProcAddress(const char* symbol, void** function, int, cuuint64_t, CUdriverProcAddressQueryResult*) {
#define ENTRY(name) {#name, (void*)name}
  static const std::map<std::string, void*> functions = {
      ENTRY(cuInit),           ENTRY(cuDriverGetVersion),       ENTRY(cuDeviceGet),        ENTRY(cuDeviceGetAttribute),
      ENTRY(cuCtxPushCurrent), ENTRY(cuDevicePrimaryCtxRetain), ENTRY(cuCtxPopCurrent),    ENTRY(cuModuleLoadData),
      ENTRY(cuLaunchKernel),   ENTRY(cuModuleGetFunction),      ENTRY(cuFuncSetAttribute), ENTRY(cuStreamSynchronize),
  };
  *function = functions.count(symbol) ? functions.at(symbol) : nullptr;
  return *function ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}
