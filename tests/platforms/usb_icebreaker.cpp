// Stands in for libftdi under the real openFPGALoader, so that no USB device is ever reached.
//
// Each bus and address has an iCEBreaker: an FT2232H in MPSSE mode, a flash and the CDONE pin.
// Whichever is opened leaves its flash in the folder FLASHES, in a file named after its address.
// FAULT is one of: absent, protected, deaf (the flash ignores writes), dead (CDONE stays low).

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <string>
#include <vector>

namespace {

// The head of libftdi's context, as far as the loader reads it.
struct Context {
    void *usb, *device;
    int timeouts[2], type, baud;
    char bitbang, *buffer;
    unsigned buffering[4], packet_size;
};

constexpr uint8_t CHIP_SELECT = 0x10, CDONE = 0x40;
std::string opened;
std::vector<uint8_t> flash(1 << 16, 0xA5), command, pending;
std::deque<uint8_t> replies;
bool writable;

bool fault(const std::string& name) { return name == getenv("FAULT"); }

int open_board(Context* context, const std::string& name) {
    if (fault("absent")) return -3;
    opened = name;
    context->device = context;
    context->packet_size = 512;
    return 0;
}

// One byte each way on the flash's SPI bus.
uint8_t exchange(uint8_t sent) {
    command.push_back(sent);
    size_t count = command.size();
    bool writes = writable && !fault("deaf");
    if (command[0] == 0x06) writable = true;
    if (command[0] == 0x05) return writable << 1 | (fault("protected") ? 0x3C : 0);
    if (command[0] == 0x9F && count > 1 && count < 5) return "\xEF\x40\x18"[count - 2];
    if (count < 4) return 0;
    size_t start = command[2] << 8 | command[3], address = start + count - 5;
    if (command[0] == 0x20 && writes) std::fill_n(&flash.at(start), 4096, 0xFF);
    if (command[0] == 0x02 && count > 4 && writes) flash.at(address) &= sent;
    return command[0] == 0x03 && count > 4 ? flash.at(address) : 0;
}

void deselect() {
    if (!command.empty() && (command[0] == 0x02 || command[0] == 0x20)) writable = false;
    command.clear();
}

// Does the MPSSE command at the head of `pending`. Gives its length, or 0 if it is not yet whole.
size_t step() {
    uint8_t code = pending[0];
    if (code == 0x81 || code == 0x83) replies.push_back(fault("dead") ? 0 : CDONE);
    if (code > 0x80 && code != 0x82 && code != 0x86) return 1;
    if (pending.size() < 3) return 0;
    if (code == 0x80 && pending[1] & CHIP_SELECT) deselect();
    if (code >= 0x80) return 3;
    size_t count = (pending[1] | pending[2] << 8) + 1, sent = code & 0x10 ? count : 0;
    if (pending.size() < 3 + sent) return 0;
    for (size_t i = 0; i < count; i++) {
        uint8_t reply = exchange(sent ? pending[3 + i] : 0);
        if (code & 0x20) replies.push_back(reply);
    }
    return 3 + sent;
}

}  // namespace

extern "C" {

int ftdi_usb_open_bus_addr(Context* context, uint8_t bus, uint8_t address) {
    return open_board(context, std::to_string(bus) + "-" + std::to_string(address));
}

int ftdi_usb_open_desc_index(Context* context) { return open_board(context, "first"); }

int ftdi_write_data(Context*, const uint8_t* data, int size) {
    pending.insert(pending.end(), data, data + size);
    while (size_t done = pending.empty() ? 0 : step())
        pending.erase(pending.begin(), pending.begin() + done);
    return size;
}

int ftdi_read_data(Context*, uint8_t* data, int size) {
    int count = 0;
    for (; count < size && !replies.empty(); replies.pop_front()) data[count++] = replies.front();
    return count;
}

int ftdi_usb_close(Context* context) {
    context->device = nullptr;
    std::ofstream(getenv("FLASHES") + ("/" + opened)).write((char*)flash.data(), flash.size());
    return 0;
}

void* libusb_get_device(void* handle) { return handle; }
int libusb_get_string_descriptor_ascii(void*, uint8_t, char* text) { return *text = 0; }

#define SUCCEEDS(name) int name() { return 0; }
SUCCEEDS(libusb_get_device_descriptor)
SUCCEEDS(ftdi_set_baudrate)
SUCCEEDS(ftdi_set_bitmode)
SUCCEEDS(ftdi_set_latency_timer)
SUCCEEDS(ftdi_tciflush)
SUCCEEDS(ftdi_tcoflush)
SUCCEEDS(ftdi_tcioflush)
SUCCEEDS(ftdi_usb_reset)
SUCCEEDS(usleep)
}
