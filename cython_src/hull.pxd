from libc.stdint cimport uint8_t

from .cloud cimport Cloud
from .team cimport Team

cdef double hull_volume(const Cloud* cloud, uint8_t* may_be_corner, Team* team) except -1 nogil
