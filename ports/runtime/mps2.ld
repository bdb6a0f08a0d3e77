/* QEMU loads each section where it runs, and its memory starts at zero. */
MEMORY {
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    STACK (rw) : ORIGIN = 0x20000000, LENGTH = 4M
    DATA (rw) : ORIGIN = DATA_ORIGIN, LENGTH = 16M
}

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .data : { *(.data*) } > STACK
    end = .;
    .bss (NOLOAD) : { *(.bss*) *(COMMON) } > DATA
    __stack = ORIGIN(STACK) + LENGTH(STACK);
}
