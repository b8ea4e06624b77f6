"""What the guest boots: Debian's kernel, and an initrd that makes the host's files its root.

The kernel package is downloaded and unpacked into the user's cache, never installed. There is no
disk image: the guest runs the host's own Python and tools, so nothing in it can be out of date.
"""

import lzma
import platform
import re
import shutil
import stat
import subprocess
import tarfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from manetd.lab.media import MediumError
from manetd.lab.mesh.privilege import search_path
from manetd.lab.mesh.user_cache import cached

_METAPACKAGE = "linux-image-amd64"
_BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
# A tenth of the package: networking, and what that and the root file system depend on.
_WANTED_MODULES = re.compile(
    r"lib/modules/[^/]+/(modules\.\w+|kernel/(net|crypto|lib|arch/x86/crypto|drivers/virtio"
    r"|fs/(9p|overlayfs|netfs|fscache))/|kernel/drivers/net/(.*hwsim|tun|veth|dummy)\.ko)"
)
_INIT = Path(__file__).with_name("init.sh")
_PACKAGES = {"qemu-system-x86_64": "qemu-system-x86", "busybox": "busybox-static", "depmod": "kmod"}


@dataclass(frozen=True)
class Image:
    folder: Path

    @property
    def kernel(self) -> Path:
        return self.folder / "vmlinuz"

    @property
    def modules(self) -> Path:
        return self.folder / "lib/modules"

    def write_initrd(self, path: Path, files: dict[str, bytes]) -> None:
        """It takes milliseconds, so each boot gets its own, with these `files` in it too."""
        (release,) = (folder.name for folder in self.modules.iterdir())
        plan = _tool(
            *("modprobe", "--dirname", str(self.folder), "--set-version", release),
            *("--show-depends", "--all", *_BOOT_MODULES),
        )
        files = {"init": _INIT.read_bytes(), "busybox": _static_busybox(), **files}
        modules = dict.fromkeys(re.findall(r"^insmod (.+\.ko\S*)", plan, re.MULTILINE))
        for place, module in enumerate(map(Path, modules)):
            code = module.read_bytes()
            files[f"{place:02}.ko"] = lzma.decompress(code) if module.suffix == ".xz" else code
        path.write_bytes(b"".join(_cpio(files)))


def prepare_image(say: Callable[[str], None]) -> Image:
    """The cached image, made first if need be. Delete the folder to move to a newer kernel."""
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        raise MediumError(
            "the guest needs Debian on x86-64; elsewhere, run as root on a kernel that has "
            "the mac80211_hwsim module"
        )
    if missing := [_PACKAGES[name] for name in _PACKAGES if not find_program(name)]:
        raise MediumError(f"the guest needs: sudo apt install {' '.join(missing)}")

    def make(folder: Path) -> None:
        package = _kernel_package()
        say(f"unpacking {package} into {folder.parent.with_name(folder.name)}, once")
        _tool("apt-get", "download", package, cwd=str(folder.parent))
        _unpack(next(folder.parent.glob("*.deb")), Image(folder))

    return Image(cached("guest", make))


def find_program(name: str) -> str | None:
    return shutil.which(name, path=search_path())


def _kernel_package() -> str:
    listing = _tool("apt-cache", "search", "--names-only", "--full", f"^{_METAPACKAGE}$")
    found = re.search(r"^Depends:.*?(linux-image-[^\s,]+)", listing, re.MULTILINE)
    if not found:
        raise MediumError(f"apt knows no {_METAPACKAGE}: this must be Debian, after apt update")
    return found[1]


def _unpack(package: Path, image: Image) -> None:
    command = ["dpkg-deb", "--fsys-tarfile", str(package)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE) as dpkg,
        tarfile.open(fileobj=dpkg.stdout, mode="r|", bufsize=1 << 16) as archive,
    ):
        for member in archive:
            name = member.name.removeprefix("./").removeprefix("usr/")
            if name.startswith("boot/vmlinuz"):
                name = image.kernel.name
            elif not _WANTED_MODULES.match(name):
                continue
            if member.isfile() and (contents := archive.extractfile(member)):
                (image.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (image.folder / name).write_bytes(contents.read())
    if not image.kernel.exists() or not any(image.folder.rglob("mac80211_hwsim.ko*")):
        raise MediumError(f"{package.name} holds no kernel with mac80211_hwsim")
    (release,) = image.modules.iterdir()
    _tool("depmod", "--basedir", str(image.folder), release.name)


def _static_busybox() -> bytes:
    code = Path(find_program("busybox") or "").read_bytes()
    if b"/ld-linux" in code[:4096]:  # it names a loader, which the initrd does not have
        raise MediumError("the guest needs a static busybox: sudo apt install busybox-static")
    return code


def _cpio(files: dict[str, bytes]) -> Iterator[bytes]:
    """The kernel's `newc` archive format, with every file executable."""
    for inode, (name, data) in enumerate({**files, "TRAILER!!!": b""}.items(), 1):
        fields = (inode, stat.S_IFREG | 0o755, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
        header = f"070701{''.join(f'{field:08x}' for field in fields)}{name}\0".encode()
        for part in (header, data):
            yield part + bytes(-len(part) % 4)


def _tool(program: str, *arguments: str, cwd: str | None = None) -> str:
    command = [find_program(program) or program, *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode != 0:
        complaint = done.stderr.strip().rpartition("\n")[2]
        raise MediumError(f"cannot prepare the guest: {program} says: {complaint}")
    return done.stdout
