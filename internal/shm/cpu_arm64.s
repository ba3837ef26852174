#include "textflag.h"

TEXT ·Fence(SB), NOSPLIT|NOFRAME, $0-0
	DMB $0xb // ISH
	RET

TEXT ·Relax(SB), NOSPLIT|NOFRAME, $0-0
	YIELD
	RET
