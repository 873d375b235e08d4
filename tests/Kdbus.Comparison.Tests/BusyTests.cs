using Kdbus.Benchmark;
using Kdbus.Benchmark.Busy;

namespace Kdbus.Comparison.Tests;

public class BusyTests
{
    private static readonly string[] Mounts =
    [
        "30 25 0:26 / /cg/cpuset rw shared:9 - cgroup cgroup rw,cpuset",
        "31 25 0:27 /box /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct",
        "32 25 0:28 / /cg/unified rw shared:10 master:1 - cgroup2 cgroup2 rw",
    ];

    [Theory]
    [InlineData("3:cpuset:/a 2:cpu,cpuacct:/box/job 0::/b", "/cg/cpu/job", false)]
    [InlineData("2:cpu,cpuacct:/box", "/cg/cpu", false)]
    [InlineData("3:cpuset:/a 0::/user.slice/a:b", "/cg/unified/user.slice/a:b", true)]
    [InlineData("0::/", "/cg/unified", true)]
    public void Cgroup_EitherVersion_IsFoundWhereTheCpuControllerIs(string memberships, string folder, bool isVersion2) =>
        Assert.Equal(new CpuCgroup(folder, isVersion2), CpuCgroup.Find(memberships.Split(' '), Mounts));

    [Theory]
    [InlineData("2:cpu,cpuacct:/boxes", "The cgroup /boxes is not mounted")]
    [InlineData("3:cpuset:/", "This process is in no cgroup with a CPU controller")]
    public void Cgroup_OutOfReach_SaysWhy(string membership, string message) =>
        Assert.Equal(message, Assert.Throws<IOException>(() => CpuCgroup.Find([membership], Mounts)).Message);

    [Fact]
    public void Setting_NotPermitted_IsReportedAndGivesNoFigures()
    {
        List<string> warnings = [];
        var setting = new BusySetting("quota", () => throw new UnauthorizedAccessException("Access is denied."));

        Assert.Empty(BusySuite.Measure(setting, new Selection("", IsQuick: true), warnings.Add));
        Assert.Equal(["Cannot set up quota, so its figures are left out: Access is denied."], warnings);
    }
}
