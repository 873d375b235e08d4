using System.Xml.Linq;

namespace Kdbus.DBus.Tests;

public abstract class DriverTests(BusProgram program) : BusTest(program)
{
    private static readonly string[] Methods =
    [
        "Hello:>s", "RequestName:su>u", "ReleaseName:s>u", "StartServiceByName:su>u", "UpdateActivationEnvironment:a{ss}>",
        "NameHasOwner:s>b", "ListNames:>as", "ListActivatableNames:>as", "AddMatch:s>", "RemoveMatch:s>", "GetNameOwner:s>s",
        "ListQueuedOwners:s>as", "GetConnectionUnixUser:s>u", "GetConnectionUnixProcessID:s>u", "GetAdtAuditSessionData:s>ay",
        "GetConnectionSELinuxSecurityContext:s>ay", "ReloadConfig:>", "GetId:>s", "GetConnectionCredentials:s>a{sv}",
        "Properties.Get:ss>v", "Properties.GetAll:s>a{sv}", "Properties.Set:ssv>", "Introspectable.Introspect:>s",
        "Monitoring.BecomeMonitor:asu>", "Debug.Stats.GetStats:>a{sv}", "Debug.Stats.GetConnectionStats:s>a{sv}",
        "Debug.Stats.GetAllMatchRules:>a{sas}", "Peer.GetMachineId:>s", "Peer.Ping:>",
    ];

    public sealed class OnDBusDaemon() : DriverTests(BusProgram.DBusDaemon);

    public sealed class OnKdbus() : DriverTests(BusProgram.Kdbus);

    [Fact]
    public void Introspect_AtTheDriversPath_DescribesEveryMember()
    {
        XElement node = Introspect(DriverPath);
        IEnumerable<string> methods = node.Descendants("method").Select(method =>
            $"{NameOf(method.Parent)}.{NameOf(method)}:{Types(method, "in")}>{Types(method, "out")}"[(Driver.Length + 1)..]);
        Assert.Equal(Methods.Order(), methods.Order());
        Assert.Equal(
            ["ActivatableServicesChanged:", "NameAcquired:s", "NameLost:s", "NameOwnerChanged:sss", "PropertiesChanged:sa{sv}as"],
            node.Descendants("signal").Select(signal => $"{NameOf(signal)}:{Types(signal, null)}").Order());
        Assert.Equal(["Features", "Interfaces"], node.Descendants("property").Select(NameOf).Order());

        static string Types(XElement member, string direction) => string.Concat(member.Elements("arg")
            .Where(argument => (string)argument.Attribute("direction") == direction)
            .Select(argument => (string)argument.Attribute("type")));
    }

    [Fact]
    public void Introspect_AtTheRoot_LeadsToTheDriver() =>
        Assert.Equal(DriverPath[1..], NameOf(Assert.Single(Introspect("/").Elements("node"))));

    [Fact]
    public void Method_WithTheWrongSignature_IsInvalid()
    {
        Client client = Connect();
        Assert.All(Methods, method => Assert.Equal("InvalidArgs", client.Ask(method.Split(':')[0], true)));
        Assert.Equal("InvalidArgs", client.Ask("NameHasOwner", Service, Service));
    }

    [Fact]
    public void Call_OddlyAddressed_IsAnsweredByWhatItNames()
    {
        Client client = Connect();
        Wire known = DriverCall("NameHasOwner", Driver);
        (Wire Call, string Reply)[] cases =
        [
            (known with { Interface = null }, "(True)"),
            (known with { Path = "/elsewhere" }, "(True)"),
            (known with { Interface = Face }, "UnknownInterface"),
            (known with { Interface = $"{Driver}.Peer" }, "UnknownMethod"),
            (DriverCall("Nothing"), "UnknownMethod"),
            (DriverCall("Nothing") with { Interface = null }, "UnknownMethod"),
            (DriverCall("Peer.Ping") with { Path = "/elsewhere" }, "()"),
            (DriverCall("Properties.GetAll", Driver) with { Path = "/" }, "UnknownInterface"),
            (DriverCall("Debug.Stats.GetStats") with { Path = "/" }, "UnknownInterface"),
            (DriverCall("UpdateActivationEnvironment", new Dictionary<string, string>()) with { Path = "/" }, "AccessDenied"),
        ];
        Assert.All(cases, test => Assert.Equal(test.Reply, $"{client.ReplyTo(test.Call)}"));
    }

    [Fact]
    public void Call_WithoutDestination_IsForTheBusAsAPeer()
    {
        Client client = Connect();
        client.Send(DriverCall("Peer.Ping") with { Destination = null });
        client.Send(Call(null));
        client.Expect("()", "UnknownMethod");
    }

    [Fact]
    public void Signal_ToTheDriver_IsIgnored()
    {
        Client client = Connect();
        client.Send(DriverCall("RequestName", Service, 0u) with { Kind = Kind.Signal });
        client.Expect();
    }

    [Fact]
    public void GetId_FromAnyClient_IsTheSame()
    {
        string id = Connect().Get<string>("GetId");
        Assert.Matches("^[0-9a-f]{32}$", id);
        Assert.Equal(id, Connect().Get<string>("GetId"));
    }

    [Fact]
    public void GetMachineId_OnThisMachine_AgreesWithLibdbus()
    {
        using var tool = new TestProcess("dbus-uuidgen", "--get");
        Wire reply = Connect().ReplyTo(DriverCall("Peer.GetMachineId"));
        if (tool.WaitForExit() == 0)
            Assert.Equal([tool.ReadLine()], reply.Arguments);
        else
            Assert.Equal(Kind.Error, reply.Kind);
    }

    [Fact]
    [Trait("Promise", "credentials/dbus")]
    public void Credentials_OfEachKindOfName_ComeFromTheKernel()
    {
        (Client owner, Client client) = (Connect().Owning(Service), Connect());
        int own = Environment.ProcessId;
        foreach ((string name, int pid) in new[] { (Service, own), (owner.Name, own), (Driver, Bus.Process.Id) })
        {
            Assert.Equal(Link.Uid, client.Get<uint>("GetConnectionUnixUser", name));
            Assert.Equal((uint)pid, client.Get<uint>("GetConnectionUnixProcessID", name));
            Dictionary<string, object> credentials = client.GetTable("GetConnectionCredentials", name);
            Assert.Equal((Link.Uid, (uint)pid), ((uint)credentials["UnixUserID"], (uint)credentials["ProcessID"]));
            Assert.Equal("AdtAuditDataUnknown", client.Ask("GetAdtAuditSessionData", name));
            Assert.Equal("SELinuxSecurityContextUnknown", client.Ask("GetConnectionSELinuxSecurityContext", name));
        }
        Assert.Equal(
            TestProcess.OutputOf("id", "-G").Split(' ').Select(uint.Parse).Order(),
            ((object[])client.GetTable("GetConnectionCredentials", Service)["UnixGroupIDs"]).Cast<uint>());
    }

    [Fact]
    public void Credentials_OfNobody_Fail()
    {
        Client client = Connect();
        Assert.All(
            Methods.Select(method => method.Split(':')[0])
                .Where(method => method.Contains("GetConnection") || method.Contains("Adt")),
            method => Assert.Equal("NameHasNoOwner", client.Ask(method, Service)));
    }

    [Fact]
    public void Properties_OfTheDriver_AreReadOnly()
    {
        Client client = Connect();
        Dictionary<string, object> all = client.GetTable("Properties.GetAll", Driver);
        Assert.Equal(["Features", "Interfaces"], all.Keys.Order());
        Assert.Contains("HeaderFiltering", (object[])all["Features"]);
        Assert.Contains("ActivatableServicesChanged", (object[])all["Features"]);
        Assert.Equal([$"{Driver}.Debug.Stats", $"{Driver}.Monitoring"], ((object[])all["Interfaces"]).Order());
        Assert.All(all, property =>
            Assert.Equal(property.Value, client.Get<Variant>("Properties.Get", Driver, property.Key).Value));

        Assert.Empty(client.GetTable("Properties.GetAll", $"{Driver}.Peer"));
        Assert.Equal("UnknownInterface", client.Ask("Properties.GetAll", Face));
        Assert.Equal("UnknownInterface", client.Ask("Properties.Get", Face, "Features"));
        Assert.Equal("UnknownProperty", client.Ask("Properties.Get", Driver, "Colour"));
        Assert.Equal("UnknownProperty", client.Ask("Properties.Set", Driver, "Colour", new Variant("u", 1)));
        Assert.Equal("PropertyReadOnly", client.Ask("Properties.Set", Driver, "Features", new Variant("u", 1)));
    }

    [Fact]
    public void Stats_OfTheBusAndAConnection_CountWhatIsThere()
    {
        (Client busy, Client client) = (Connect().Owning(Service).Matching("member=A", "type=signal,arg0=b"), Connect());
        Dictionary<string, object> bus = client.GetTable("Debug.Stats.GetStats");
        Assert.Equal([2u, 2u, 3u], new[] { bus["ActiveConnections"], bus["MatchRules"], bus["BusNames"] });

        Dictionary<string, object> one = client.GetTable("Debug.Stats.GetConnectionStats", Service);
        Assert.Equal([busy.Name, 2u, 2u], new[] { one["UniqueName"], one["MatchRules"], one["BusNames"] });

        Dictionary<string, object> rules = client.GetTable("Debug.Stats.GetAllMatchRules");
        Assert.Equal(["member='A'", "type='signal',arg0='b'"], ((object[])rules[busy.Name]).Order());
        Assert.Empty((object[])rules[client.Name]);
    }

    private static string NameOf(XElement element) => (string)element.Attribute("name");

    private XElement Introspect(string path) =>
        XElement.Parse((string)Connect().ReplyTo(DriverCall("Introspectable.Introspect") with { Path = path }).Arguments[0]);
}
