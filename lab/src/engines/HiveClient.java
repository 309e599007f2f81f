import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.Statement;
import java.util.Arrays;

/** Arguments: a JDBC URL, a user, and statements. Prints the first column of each result. */
public final class HiveClient {
  public static void main(String[] args) throws Exception {
    try (Connection hive = DriverManager.getConnection(args[0], args[1], "");
        Statement statement = hive.createStatement()) {
      for (String sql : Arrays.copyOfRange(args, 2, args.length)) {
        if (statement.execute(sql)) {
          ResultSet rows = statement.getResultSet();
          while (rows.next()) {
            System.out.println("row: " + rows.getString(1));
          }
        }
      }
    }
  }
}
