/* The upper half of the nRF51822's flash, as a place for an image. */
#include <stdbool.h>
#include <stdint.h>

#define FLASH_START 0x20000u
#define FLASH_SIZE 0x20000u
#define FLASH_PAGE 1024u
#define FLASH_IMAGE ((const uint8_t *)FLASH_START)

#define NVMC(offset) (*(volatile uint32_t *)(0x4001E000 + (offset)))
enum { NVMC_READY = 0x400, NVMC_MODE = 0x504, NVMC_ERASE_PAGE = 0x508 };
enum { NVMC_READING, NVMC_WRITING, NVMC_ERASING };

static inline void flash_set_mode(uint32_t mode)
{
    while (!NVMC(NVMC_READY)) {
    }
    NVMC(NVMC_MODE) = mode;
}

/* Make room for so many bytes. Returns false if they do not fit. */
static inline bool flash_erase(uint32_t size)
{
    if (size > FLASH_SIZE)
        return false;
    for (uint32_t at = 0; at < size; at += FLASH_PAGE) {
        flash_set_mode(NVMC_ERASING);
        NVMC(NVMC_ERASE_PAGE) = FLASH_START + at;
    }
    flash_set_mode(NVMC_READING);
    return true;
}

static inline void flash_write(uint32_t index, uint32_t word)
{
    flash_set_mode(NVMC_WRITING);
    ((volatile uint32_t *)FLASH_START)[index] = word;
    flash_set_mode(NVMC_READING);
}
