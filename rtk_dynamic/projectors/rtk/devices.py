"""All that differs between the CPU and CUDA: RTK's classes, and the transfer of images."""

from typing import Any

import itk

from .loading import itk_class


def sharing_pixels(image: Any, kind: Any) -> Any:
    """An image of another class with the same pixels in the same place."""
    other = kind.New()
    other.SetPixelContainer(image.GetPixelContainer())
    other.CopyInformation(image)
    other.SetBufferedRegion(image.GetBufferedRegion())
    other.SetRequestedRegion(image.GetRequestedRegion())
    return other


class Cpu:
    """Joseph's forward projector, and the voxel-based back projector, which is the one that CUDA has too.

    See Joseph 1982, doi:10.1109/TMI.1982.4307572.
    """

    takes_parallel_beams = True

    def __init__(self) -> None:
        self.host_image = self.device_image = itk_class("Image")[itk.F, 3]

    def forward_filter(self, voxel: float) -> Any:
        return itk_class("JosephForwardProjectionImageFilter")[self.device_image, self.device_image].New()

    def back_filter(self) -> Any:
        return itk_class("BackProjectionImageFilter")[self.device_image, self.device_image].New()

    def upload(self, image: Any) -> Any:
        return sharing_pixels(image, self.device_image)

    def download(self, image: Any) -> Any:
        return sharing_pixels(image, self.host_image)


class Cuda(Cpu):
    takes_parallel_beams = False

    def __init__(self) -> None:
        super().__init__()
        self.device_image = itk_class("CudaImage")[itk.F, 3]

    def forward_filter(self, voxel: float) -> Any:
        projector = itk_class("CudaForwardProjectionImageFilter")[self.device_image].New()
        projector.SetStepSize(voxel / 2)  # by default it samples every millimetre, whatever the voxels
        return projector

    def back_filter(self) -> Any:
        return itk_class("CudaBackProjectionImageFilter")[self.device_image].New()

    def download(self, image: Any) -> Any:
        image.GetCudaDataManager().UpdateCPUBuffer()
        return super().download(image)
