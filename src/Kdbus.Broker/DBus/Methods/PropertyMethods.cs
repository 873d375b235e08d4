using System.Text;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>The driver's properties, which are all constant arrays of strings.</summary>
internal static class PropertyMethods
{
    public static DBusError? Get(DriverCall call) => Find(call, out string[] values) ?? call.Return(body =>
    {
        body.WriteText("as"u8, (byte)'g');
        body.WriteStrings(values.Select(Encoding.ASCII.GetBytes));
    });

    public static DBusError? Set(DriverCall call) =>
        Find(call, out _) ?? DBusErrors.Named("PropertyReadOnly", "The property cannot be set");

    public static DBusError? GetAll(DriverCall call) =>
        FindAll(call, out Dictionary<string, string[]> properties) ?? call.Return(body =>
        {
            ArrayStart array = body.BeginArray((byte)'{');
            foreach ((string name, string[] values) in properties)
            {
                body.BeginProperty(name, "as"u8);
                body.WriteStrings(values.Select(Encoding.ASCII.GetBytes));
            }
            body.EndArray(array);
        });

    private static DBusError? Find(DriverCall call, out string[] values)
    {
        values = [];
        return FindAll(call, out Dictionary<string, string[]> properties)
            ?? (properties.TryGetValue(call.ReadString(), out values!)
                ? null
                : DBusErrors.Named("UnknownProperty", "There is no such property"));
    }

    private static DBusError? FindAll(DriverCall call, out Dictionary<string, string[]> properties)
    {
        const string Main = DriverInterfaces.Main;
        string name = call.ReadString();
        properties = [];
        if (name == Main)
        {
            string[] systemd = call.Driver.Settings is { UsesSystemd: true } ? ["SystemdActivation"] : [];
            properties["Features"] = ["ActivatableServicesChanged", "HeaderFiltering", .. systemd];
            properties["Interfaces"] = [$"{Main}.Monitoring", $"{Main}.Debug.Stats"];
        }
        return DriverInterfaces.All.Any(known => known.Name == name)
            ? null
            : DBusErrors.Named("UnknownInterface", "There is no such interface");
    }
}
