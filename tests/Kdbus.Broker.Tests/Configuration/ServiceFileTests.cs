using Kdbus.Broker.Configuration;

namespace Kdbus.Broker.Tests;

public sealed class ServiceFileTests : ConfigurationTest
{
    private const string Header = "[D-BUS Service]\n";

    [Theory]
    [InlineData("clean")]
    [InlineData("bom")]
    [InlineData("crlf")]
    [InlineData("utf16")]
    [InlineData("spaces")]
    public void Read_FileAsPeopleSaveIt_GivesTheSameValues(string form)
    {
        Write("s/a.b.service", SavedAs(form, """
            # A comment
            [Other]
            Name=x.y
            [D-BUS Service]
            Name[de]=x.z
            Name = a.b
            Exec=/opt/café "x\sy" \\\\
            User=nobody
            SystemdService=b.service
            """));

        ServiceFile service = Assert.Single(Services());
        Assert.Empty(Reported);
        Assert.Equal(("a.b", "nobody", "b.service"), (service.Name, service.User, service.SystemdService));
        Assert.Equal(["/opt/café", "x y", "\\"], service.Command);
    }

    [Theory]
    [InlineData("", ": it is empty")]
    [InlineData("<busconfig/>", ":1: expected [D-BUS Service]")]
    [InlineData("[Desktop Entry]\nName=a.b", ": it has no [D-BUS Service] group")]
    [InlineData(Header + "Exec=x", ": it has no Name=")]
    [InlineData(Header + "Name=a.b\nExec=", ": it has neither Exec= nor SystemdService=")]
    [InlineData(Header + "Name=a.b\nExec x", ":3: expected Key=value")]
    [InlineData(Header + "Name=nodot\nExec=x", ":2: \"nodot\" is not a name")]
    [InlineData(Header + "Name=org.freedesktop.DBus\nExec=x", ":2: \"org.freedesktop.DBus\" is not a name")]
    [InlineData(Header + "Name=a.b\nExec=x 'y", ":3: Exec= has a ' that is never closed")]
    [InlineData(Header + "Name=a.b\nExec=x\0y", ":3: Exec= holds text that is not UTF-8")]
    [InlineData(null, ": it is a link to a file that does not exist")]
    public void Read_BrokenFile_IsSkippedAndNamed(string? text, string cause)
    {
        Write("s/good.service", $"{Header}Name=c.d\nSystemdService=d.service");
        if (text is null)
            File.CreateSymbolicLink(Folder["s/bad.service"], "absent");
        else
            Write("s/bad.service", text);

        Assert.Equal("c.d", Assert.Single(Services()).Name);
        AssertReported($"FileSkipped s/bad.service{cause}", "skipped");
    }

    [Fact]
    public void Read_OneNameInSeveralFiles_TakesTheFirstDirectoryAndThereTheFileOfThatName()
    {
        foreach (string file in new[] { "s/0.service", "s/a.b.service", "later/a.b.service", "s/a.b.service.bak" })
            Write(file, $"{Header}Name=a.b\nExec={file}");

        Assert.Equal(["s/a.b.service"], Assert.Single(Services()).Command);
        AssertReported("Warning s/0.service: ", "s/a.b.service is used for a.b instead");
    }

    [Fact]
    public void SessionDirectories_XdgVariables_GiveTheOrderOfDbusDaemon()
    {
        Assert.Equal(["/h/.local/share", "/usr/local/share", "/usr/share"], Roots(new() { ["HOME"] = "/h" }));
        Assert.Equal(
            ["/r", "/d", "/x", "/y", "/usr/share"],
            Roots(new() { ["XDG_RUNTIME_DIR"] = "/r", ["XDG_DATA_HOME"] = "/d", ["XDG_DATA_DIRS"] = "/x/::relative:/y" }));

        static IEnumerable<string> Roots(Dictionary<string, string> variables) =>
            ServiceDirectory.OfSession(variables.GetValueOrDefault)
                .Select(directory => directory.Path.Replace("/dbus-1/services", ""));
    }

    [Theory]
    [InlineData("a  b\tc")]
    [InlineData("""a "b c" 'd e' f\ g""")]
    [InlineData("""a"b"'c'd "" ''""")]
    [InlineData("""'a\' "b\"\\\$\c" "it's" '"'""")]
    [InlineData("a#b '#' # comment")]
    [InlineData("a\\\nb \\\n c \"d\\\ne\"")]
    public void Split_Quoting_GivesTheWordsThatAShellGives(string line)
    {
        List<string> words = [];
        Assert.Null(ShellWords.Split(line, words));
        Assert.Equal(TestProcess.OutputOf("sh", "-c", $"printf '<%s>' {line}"), string.Concat(words.Select(word => $"<{word}>")));
    }

    private IReadOnlyList<ServiceFile> Services() => Read("<servicedir>s</servicedir><servicedir>later</servicedir>").Services;
}
